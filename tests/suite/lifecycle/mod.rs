//! How calls begin, go on and end.

mod cancellation;
mod closures;
mod flow;
mod headers;
mod verdicts;

use std::sync::Arc;

use protomock::demo::shop::shop_server::{Shop, ShopServer};
use tonic::codec::CompressionEncoding::Gzip;
use tonic::transport::Channel;

use crate::prelude::*;
use crate::support::{ReplyStream, Seen, on_every_route, real_server, receipt};

/// Runs `test` against a real server, and then on each route against stubs that do the same.
async fn beside_a_real_server(test: impl AsyncFn(Arc<dyn ShopApi>, Seen)) {
    println!("route: a real server");
    let seen = Seen::default();
    test(Arc::new(ShopClient::new(Echo(seen.clone()).start().await)), seen).await;
    on_every_route(async |_ctrl, shop, client| {
        let seen = Seen::default();
        Echo(seen.clone()).stub(&shop);
        test(client, seen).await;
    })
    .await;
}

/// Notes and echoes what it gets. It refuses a chat that has the metadata `refuse`.
#[derive(Clone)]
struct Echo(Seen);

impl Echo {
    async fn start(self) -> Channel {
        real_server(ShopServer::new(self).send_compressed(Gzip)).await
    }

    fn stub(self, shop: &MockShopClient) {
        let [a, b, c] = [self.clone(), self.clone(), self];
        shop.stub_place().returning_async(move |request| a.clone().take_order(request));
        shop.stub_restock().returning_async(move |request| b.clone().read_in_a_task(request));
        shop.stub_chat().returning(move |note| c.echo(note));
        shop.stub_chat().with_metadata("refuse", "1").script(Script::new().fail(closed()));
    }

    fn echo(&self, note: &Note) -> Result<Note, Status> {
        self.0.push(&note.text);
        Ok(note.clone())
    }

    /// Replies, uncompressed, with the request's metadata.
    async fn take_order(self, request: Request<Order>) -> Result<Response<Receipt>, Status> {
        let keys = request.metadata().as_ref().keys().map(|key| key.as_str());
        let mut response = Response::new(receipt(1));
        response.metadata_mut().insert("x-keys", Vec::from_iter(keys).join(" ").parse().unwrap());
        response.metadata_mut().insert("keep-alive", "1".parse().unwrap());
        response.disable_compression();
        self.0.push(&request.get_ref().id);
        Ok(response)
    }

    async fn read(self, request: Request<Streaming<Line>>) -> Result<Response<Receipt>, Status> {
        let mut lines = request.into_inner();
        while let Some(line) = lines.message().await? {
            self.0.push(line.sku);
        }
        self.0.push("end");
        Ok(Response::new(receipt(1)))
    }

    async fn read_in_a_task(
        self,
        lines: Request<Streaming<Line>>,
    ) -> Result<Response<Receipt>, Status> {
        tokio::spawn(self.read(lines)).await.unwrap()
    }
}

#[tonic::async_trait]
impl Shop for Echo {
    type TrackStream = ReplyStream<Update>;
    type ChatStream = ReplyStream<Note>;

    async fn place(&self, request: Request<Order>) -> Result<Response<Receipt>, Status> {
        self.clone().take_order(request).await
    }

    async fn track(&self, _: Request<TrackRequest>) -> Result<Response<Self::TrackStream>, Status> {
        Err(closed())
    }

    async fn restock(&self, lines: Request<Streaming<Line>>) -> Result<Response<Receipt>, Status> {
        self.clone().read_in_a_task(lines).await
    }

    async fn chat(
        &self,
        notes: Request<Streaming<Note>>,
    ) -> Result<Response<Self::ChatStream>, Status> {
        if notes.metadata().contains_key("refuse") {
            return Ok(Response::new(Box::pin(tokio_stream::once(Err(closed())))));
        }
        let server = self.clone();
        Ok(Response::new(Box::pin(notes.into_inner().map(move |note| server.echo(&note?)))))
    }
}

fn closed() -> Status {
    Status::unavailable("closed")
}
