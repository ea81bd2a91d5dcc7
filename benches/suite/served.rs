// The cases on a hand-written server on loopback.

use std::net::SocketAddr;

use tonic::codegen::BoxStream;
use tonic::transport::{Channel, Server, server::TcpIncoming};
use tonic::{Response, Result, Streaming};

struct Handwritten;

#[tonic::async_trait]
impl shop_server::Shop for Handwritten {
    type TrackStream = BoxStream<Update>;
    type ChatStream = Streaming<Note>;

    async fn place(&self, request: Request<Order>) -> Result<Response<Receipt>> {
        assert_eq!(request.into_inner(), order());
        Ok(Response::new(Receipt { number: 7 }))
    }

    async fn track(&self, _: Request<TrackRequest>) -> Result<Response<Self::TrackStream>> {
        Ok(Response::new(Box::pin(tokio_stream::iter(vec![Ok(Update::default()); 10]))))
    }

    async fn restock(&self, lines: Request<Streaming<Line>>) -> Result<Response<Receipt>> {
        Ok(Response::new(Receipt { number: lines.into_inner().fold(0, |n, _| n + 1).await }))
    }

    async fn chat(&self, notes: Request<Streaming<Note>>) -> Result<Response<Self::ChatStream>> {
        Ok(Response::new(notes.into_inner()))
    }
}

fn start(address: SocketAddr) -> ShopClient<Channel> {
    let incoming = TcpIncoming::bind(address).unwrap().with_nodelay(Some(true));
    let client = client_of(incoming.local_addr().unwrap());
    let service = shop_server::ShopServer::new(Handwritten);
    tokio::spawn(Server::builder().serve_with_incoming(service, incoming));
    client
}

fn client_of(address: SocketAddr) -> ShopClient<Channel> {
    ShopClient::new(Channel::from_shared(format!("http://{address}")).unwrap().connect_lazy())
}

fn any_port() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

async fn unary() {
    places(&start(any_port())).await;
}

async fn download() {
    downloads(&start(any_port())).await;
}

async fn upload() {
    uploads(&start(any_port())).await;
}

async fn chat() {
    chats(&start(any_port())).await;
}

async fn outage() {
    let address = std::net::TcpListener::bind(any_port()).unwrap().local_addr().unwrap();
    let client = client_of(address);
    is_refused(&client).await;
    start(address);
    places(&client).await;
}
