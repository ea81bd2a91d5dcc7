//! Application code written against `GreeterApi`, run against the mock: a canned reply, a canned
//! error, and the report for a near miss.

#[path = "shared/welcome.rs"]
mod welcome;

use protomock::demo::{HelloReply, HelloRequest, MockGreeterClient};
use protomock::{Controller, proto_eq};
use tonic::Status;
use welcome::welcome;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let ctrl = Controller::new();
    let greeter = MockGreeterClient::new(&ctrl);
    let request = |name: &str| proto_eq(HelloRequest { name: name.into() });

    greeter.expect_say_hello().with(request("ada")).returns(HelloReply { message: "hi".into() });
    let greeting = welcome(&greeter, "ada").await.unwrap();
    assert_eq!(greeting, "hi");
    println!("A canned reply: {greeting}");

    greeter.expect_say_hello().with(request("bob")).fails(Status::unavailable("restarting"));
    let greeting = welcome(&greeter, "bob").await.unwrap();
    assert_eq!(greeting, "Welcome!");
    println!("A canned error, on which the code falls back: {greeting}");
    ctrl.checkpoint();

    greeter.expect_say_hello().with(request("Grace")).returns(HelloReply::default());
    welcome(&greeter, "grace").await.unwrap_err();
    // A test would let `ctrl` drop, and fail with this report.
    println!("A near miss:\n\n{}", ctrl.finish().unwrap_err());
}

#[test]
fn runs() {
    main();
}
