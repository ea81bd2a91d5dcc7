//! The code of the `greeter` example, run against mockall's mock with `proto_eq`.

#[path = "shared/welcome.rs"]
mod welcome;

use protomock::demo::{HelloReply, HelloRequest, MockGreeterApi};
use protomock::proto_eq;
use tonic::{Response, Status};
use welcome::welcome;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let mut greeter = MockGreeterApi::new();
    greeter
        .expect_say_hello()
        .with(proto_eq(HelloRequest { name: "ada".into() }))
        .once()
        .returning(|_| Ok(Response::new(HelloReply { message: "hi".into() })));
    greeter
        .expect_say_hello()
        .with(proto_eq(HelloRequest { name: "bob".into() }))
        .once()
        .returning(|_| Err(Status::unavailable("restarting")));

    for (name, expected) in [("ada", "hi"), ("bob", "Welcome!")] {
        let greeting = welcome(&greeter, name).await.unwrap();
        assert_eq!(greeting, expected);
        println!("{name}: {greeting}");
    }
}

#[test]
fn runs() {
    main();
}
