//! Records a real server, replays it when that is gone, and catches a changed reply.

#[path = "shared/welcome.rs"]
mod welcome;

use std::path::Path;

use protomock::demo::helloworld::greeter_server::{Greeter, GreeterServer};
use protomock::demo::{HelloReply, HelloRequest, MockGreeterClient};
use protomock::{Controller, Recording, RecordingMode, Report};
use tokio::task::JoinHandle;
use tonic::transport::{Channel, Server, server::TcpIncoming};
use tonic::{Request, Response, Status};

struct Greeting(&'static str);

#[tonic::async_trait]
impl Greeter for Greeting {
    async fn say_hello(
        &self,
        request: Request<HelloRequest>,
    ) -> Result<Response<HelloReply>, Status> {
        Ok(Response::new(HelloReply { message: format!("{} {}", self.0, request.get_ref().name) }))
    }
}

fn start(greeting: &'static str) -> (Channel, JoinHandle<impl Sized>) {
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}", incoming.local_addr().unwrap());
    let server =
        Server::builder().serve_with_incoming(GreeterServer::new(Greeting(greeting)), incoming);
    (Channel::from_shared(url).unwrap().connect_lazy(), tokio::spawn(server))
}

/// The test. A real one leaves the mode to `$PROTOMOCK_RECORDING`.
async fn welcomes_ada(
    file: &Path,
    mode: RecordingMode,
    upstream: Channel,
) -> Result<String, Report> {
    let ctrl = Controller::new();
    let greeter = MockGreeterClient::new(&ctrl);
    Recording::new(file).upstream(upstream).mode(mode).attach(&ctrl).unwrap();

    let greeting = welcome::welcome(&greeter, "ada").await.unwrap();

    ctrl.finish().map(|()| greeting)
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("welcome.txt");

    let (channel, server) = start("hi");
    let recorded = welcomes_ada(&file, RecordingMode::Record, channel.clone()).await.unwrap();
    println!("{}", std::fs::read_to_string(&file).unwrap());

    server.abort();
    assert_eq!(welcomes_ada(&file, RecordingMode::Replay, channel).await.unwrap(), recorded);

    let drift = welcomes_ada(&file, RecordingMode::Check, start("ahoy").0).await.unwrap_err();
    assert!(drift.to_string().contains(r#"message: expected "hi ada", got "ahoy ada""#));
    println!("{drift}");
}

#[test]
fn runs() {
    main();
}
