//! Existing code that takes a `Channel` and adds an auth interceptor, tested without a change.

use protomock::Controller;
use protomock::demo::{GreeterClient, HelloReply, HelloRequest, MockGreeterClient};
use tonic::transport::Channel;
use tonic::{Request, Status};

async fn greet(channel: Channel, token: &str, name: &str) -> Result<String, Status> {
    let mut client = GreeterClient::with_interceptor(channel, |mut request: Request<()>| {
        let value =
            format!("Bearer {token}").parse().map_err(|_| Status::unauthenticated("bad token"))?;
        request.metadata_mut().insert("authorization", value);
        Ok(request)
    });
    Ok(client.say_hello(HelloRequest { name: name.into() }).await?.into_inner().message)
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let ctrl = Controller::new();
    let greeter = MockGreeterClient::new(&ctrl);
    greeter
        .expect_say_hello()
        .with_metadata("authorization", "Bearer sesame")
        .returns(HelloReply { message: "hi".into() });

    let greeting = greet(greeter.channel(), "sesame", "ada").await.unwrap();

    assert_eq!(greeting, "hi");
    println!("{greeting}, over HTTP/2 and with no socket");
}

#[test]
fn runs() {
    main();
}
