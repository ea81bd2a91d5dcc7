//! One contract, written once against `GreeterApi`, run on a fake and on a real tonic server, so
//! that the fake cannot drift.

use protomock::demo::helloworld::greeter_server::{Greeter, GreeterServer};
use protomock::demo::{GreeterApi, GreeterClient, HelloReply, HelloRequest};
use tonic::transport::{Server, server::TcpIncoming};
use tonic::{Code, Request, Response, Status};

async fn contract(greeter: impl GreeterApi) {
    let greet = |name: &str| greeter.say_hello(Request::new(HelloRequest { name: name.into() }));

    assert!(greet("ada").await.unwrap().get_ref().message.contains("ada"));
    assert_eq!(greet("").await.unwrap_err().code(), Code::InvalidArgument);
}

/// What other tests use in place of the service.
struct FakeGreeter;

#[tonic::async_trait]
impl GreeterApi for FakeGreeter {
    async fn say_hello(
        &self,
        request: Request<HelloRequest>,
    ) -> Result<Response<HelloReply>, Status> {
        match request.into_inner().name {
            name if name.is_empty() => Err(Status::invalid_argument("")),
            name => Ok(Response::new(HelloReply { message: name })),
        }
    }
}

struct RealGreeter;

#[tonic::async_trait]
impl Greeter for RealGreeter {
    async fn say_hello(
        &self,
        request: Request<HelloRequest>,
    ) -> Result<Response<HelloReply>, Status> {
        let name = request.get_ref().name.trim();
        if name.is_empty() {
            return Err(Status::invalid_argument("a name is required"));
        }
        Ok(Response::new(HelloReply { message: format!("Good day, {name}!") }))
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    contract(FakeGreeter).await;
    println!("the fake keeps the contract");

    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}", incoming.local_addr().unwrap());
    tokio::spawn(Server::builder().serve_with_incoming(GreeterServer::new(RealGreeter), incoming));
    contract(GreeterClient::connect(url).await.unwrap()).await;
    println!("so does the server");
}

#[test]
fn runs() {
    main();
}
