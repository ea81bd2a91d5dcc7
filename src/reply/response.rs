//! A reply in the shape that a tonic server's method returns it, and how it is sent.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};

use tokio_stream::{Stream, StreamExt};
use tonic::codec::SingleMessageCompressionOverride;
use tonic::metadata::MetadataMap;
use tonic::{Extensions, Status};

use super::options::ReplyOptions;
use crate::call::{Boxed, Compression, Exchange, MessageStream, Payload, ResponseHead};
use crate::engine::{Site, caught};

pub(crate) struct Reply {
    /// The response's headers. They are boxed, since most replies have none.
    head: Option<Box<ResponseHead>>,
    body: Body,
}

enum Body {
    One(Boxed),
    Stream(MessageStream),
}

impl Reply {
    pub fn one(message: impl Payload) -> Self {
        Self { head: None, body: Body::One(Box::new(message)) }
    }

    pub fn stream<T: Payload>(
        stream: impl Stream<Item = Result<T, Status>> + Send + 'static,
    ) -> Self {
        Self::erased(Box::pin(stream.map(|item| item.map(|message| Box::new(message) as Boxed))))
    }

    pub fn erased(stream: MessageStream) -> Self {
        Self { head: None, body: Body::Stream(stream) }
    }

    /// Adds the other parts of a `tonic::Response`.
    pub fn with_parts(self, metadata: MetadataMap, extensions: &Extensions) -> Self {
        // As in tonic, a stream cannot turn compression off.
        let is_uncompressed = matches!(self.body, Body::One(_))
            && extensions.get() == Some(&SingleMessageCompressionOverride::Disable);
        let compression =
            if is_uncompressed { Compression::Disabled } else { Compression::Negotiated };
        self.with_head(ResponseHead { metadata, compression, proxy: None })
    }

    pub fn with_head(self, head: ResponseHead) -> Self {
        Self { head: Some(Box::new(head)), ..self }
    }

    pub(super) async fn send(
        self,
        exchange: &Exchange,
        options: &ReplyOptions,
        site: Site,
    ) -> Result<(), Status> {
        let head = || options.head(self.head.map(|head| *head).unwrap_or_default());
        match self.body {
            Body::One(message) => exchange.outbox.send_only(head(), message),
            Body::Stream(stream) => {
                exchange.outbox.send_headers(head());
                Box::pin(forward(stream, exchange, site)).await?;
            }
        }
        Ok(())
    }
}

async fn forward(mut stream: MessageStream, exchange: &Exchange, site: Site) -> Result<(), Status> {
    let mut pace = Pace::default();
    loop {
        let next = poll_fn(|cx| {
            if !exchange.outbox.is_wanted() {
                return Poll::Ready(None);
            }
            ready!(pace.poll(cx));
            caught(|| stream.as_mut().poll_next(cx)).unwrap_or_else(|message| {
                Poll::Ready(Some(Err(exchange.target().panicked(
                    site,
                    "the reply stream",
                    message,
                ))))
            })
        });
        let Some(reply) = next.await.transpose()? else { return Ok(()) };
        exchange.outbox.send(reply).await;
    }
}

/// Makes replies that are always ready yield now and then.
#[derive(Default)]
pub(super) struct Pace(usize);

impl Pace {
    pub fn poll(&mut self, cx: &Context<'_>) -> Poll<()> {
        const REPLIES_OF_ONE_TURN: usize = 128;
        self.0 += 1;
        if !self.0.is_multiple_of(REPLIES_OF_ONE_TURN) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}
