//! The reference: a tonic server written by hand, on loopback TCP.

use std::sync::{Arc, Mutex};

use protomock::demo::shop::shop_server::{Shop, ShopServer};
use tonic::codegen::http;
use tonic::metadata::MetadataMap;
use tonic::transport::Channel;
use tower::ServiceExt;

use super::{End, Scenario, metadata};
use crate::prelude::*;
use crate::support::{ReplyStream, real_server};

#[derive(Clone, Default)]
pub struct Reference {
    scenario: Scenario,
    pub received: Arc<Mutex<MetadataMap>>,
    /// Each handler and each stream that is still running holds a clone.
    pub running: Arc<()>,
}

impl Reference {
    pub async fn start(scenario: Scenario) -> (Self, Channel) {
        let needs_a_stream = scenario.needs_a_stream();
        let reference = Self { scenario, ..Self::default() };
        // tonic's handlers with one reply cannot add trailers to it, or send headers before an
        // error. Its streaming handlers can, and empty messages are the same on the wire.
        let reroute = move |mut request: http::Request<tonic::body::Body>| {
            if needs_a_stream {
                let path =
                    request.uri().to_string().replace("Place", "Track").replace("Restock", "Chat");
                *request.uri_mut() = path.parse().unwrap();
            }
            request
        };
        let service = ShopServer::new(reference.clone())
            .max_decoding_message_size(usize::MAX)
            .map_request(reroute);
        (reference, real_server(service).await)
    }

    async fn many<T: Default + Send + 'static>(
        &self,
        request: MetadataMap,
    ) -> Result<Response<ReplyStream<T>>, Status> {
        *self.received.lock().unwrap() = request;
        let Scenario { delay, headers, messages, trailers, end, .. } = self.scenario.clone();
        let running = self.running.clone();
        tokio::time::sleep(delay).await;
        let is_silent = headers.is_empty() && messages.is_none();
        let end: ReplyStream<T> = match end {
            End::Hang if is_silent => std::future::pending().await,
            End::Hang => Box::pin(tokio_stream::pending()),
            End::Success => Box::pin(tokio_stream::once(Err(Status::with_metadata(
                Code::Ok,
                "",
                metadata(trailers),
            )))),
            End::Error(mut status) => {
                status.metadata_mut().as_mut().extend(metadata(trailers).into_headers());
                if is_silent {
                    return Err(status);
                }
                Box::pin(tokio_stream::once(Err(status)))
            }
        };
        let messages = tokio_stream::iter(0..messages.unwrap_or(0)).map(|_| Ok(T::default()));
        let replies = messages.chain(end).map(move |item| (item, &running).0);
        Ok(Response::from_parts(metadata(headers), Box::pin(replies), Default::default()))
    }

    async fn one(&self, request: MetadataMap) -> Result<Response<Receipt>, Status> {
        let (headers, mut replies, extensions) = self.many::<Receipt>(request).await?.into_parts();
        Ok(Response::from_parts(headers, replies.next().await.unwrap()?, extensions))
    }
}

#[tonic::async_trait]
impl Shop for Reference {
    type TrackStream = ReplyStream<Update>;
    type ChatStream = ReplyStream<Note>;

    async fn place(&self, request: Request<Order>) -> Result<Response<Receipt>, Status> {
        self.one(request.metadata().clone()).await
    }

    async fn track(
        &self,
        request: Request<TrackRequest>,
    ) -> Result<Response<ReplyStream<Update>>, Status> {
        self.many(request.metadata().clone()).await
    }

    async fn restock(
        &self,
        request: Request<Streaming<Line>>,
    ) -> Result<Response<Receipt>, Status> {
        let (metadata, _, mut lines) = request.into_parts();
        while lines.message().await?.is_some() {}
        self.one(metadata).await
    }

    async fn chat(
        &self,
        request: Request<Streaming<Note>>,
    ) -> Result<Response<ReplyStream<Note>>, Status> {
        self.many(request.metadata().clone()).await
    }
}
