//! A service with a gRPC client, mocked by protomock, and a store and a clock behind ordinary traits,
//! mocked by mockall. Queries are stubbed; commands are expected.

use mockall::predicate::eq;
use protomock::demo::{GreeterApi, HelloReply, HelloRequest, MockGreeterClient};
use protomock::{Controller, proto_eq};
use tonic::{Request, Status};

#[mockall::automock]
trait Store {
    fn has_user(&self, name: &str) -> bool;
    fn add_user(&self, name: &str, joined_at: u64);
}

#[mockall::automock]
trait Clock {
    fn now(&self) -> u64;
}

struct SignUp<G, S, C> {
    greeter: G,
    store: S,
    clock: C,
}

impl<G: GreeterApi, S: Store, C: Clock> SignUp<G, S, C> {
    async fn register(&self, name: &str) -> Result<(), Status> {
        if self.store.has_user(name) {
            return Err(Status::already_exists(name));
        }
        self.store.add_user(name, self.clock.now());
        self.greeter.say_hello(Request::new(HelloRequest { name: name.into() })).await?;
        Ok(())
    }
}

/// Answers the queries, however often they come. Only "ada" has signed up.
fn service(ctrl: &Controller) -> SignUp<MockGreeterClient, MockStore, MockClock> {
    let mut store = MockStore::new();
    let mut clock = MockClock::new();
    store.expect_has_user().returning(|name| name == "ada");
    clock.expect_now().return_const(1_000_u64);
    SignUp { greeter: MockGreeterClient::new(ctrl), store, clock }
}

async fn a_new_user_is_stored_and_greeted() {
    let ctrl = Controller::new();
    let mut service = service(&ctrl);
    service.store.expect_add_user().with(eq("bob"), eq(1_000)).once().return_const(());
    let bob = proto_eq(HelloRequest { name: "bob".into() });
    service.greeter.expect_say_hello().with(bob).returns(HelloReply::default());

    assert!(service.register("bob").await.is_ok());
}

async fn a_known_user_causes_no_command() {
    let ctrl = Controller::new();

    let status = service(&ctrl).register("ada").await.unwrap_err();

    assert_eq!(status.code(), tonic::Code::AlreadyExists);
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    a_new_user_is_stored_and_greeted().await;
    a_known_user_causes_no_command().await;
    println!("both sign-up tests pass");
}

#[test]
fn runs() {
    main();
}
