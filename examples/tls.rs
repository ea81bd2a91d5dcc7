//! A client that verifies its server, against a certificate made for the test.

use protomock::demo::{GreeterClient, HelloReply, HelloRequest, MockGreeterClient};
use protomock::{Controller, MockServer};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

async fn greet_securely(url: String, authority: &str) -> Outcome<String> {
    let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authority));
    let channel = Endpoint::from_shared(url)?.tls_config(tls)?.connect().await?;
    Ok(GreeterClient::new(channel).say_hello(HelloRequest::default()).await?.into_inner().message)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let ctrl = Controller::new();
    let greeter = MockGreeterClient::new(&ctrl);
    greeter.expect_say_hello().returns(HelloReply { message: "hi".into() });
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()])?;
    let certificate = identity.cert.pem();
    let key = identity.signing_key.serialize_pem();
    let url = MockServer::new(greeter.transport()).with_tls(&certificate, key, None)?.listen()?;

    assert_eq!(greet_securely(url.clone(), &certificate).await?, "hi");
    println!("greeted at {url}");
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
