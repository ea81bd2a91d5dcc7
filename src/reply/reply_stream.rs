//! A stream of replies, kept to the rules of a server's stream whatever produces it.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::task::coop;
use tokio_stream::{Stream, StreamExt};
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::outcome::success;
use crate::call::BoxFuture;
use crate::call::message::{Boxed, MessageStream, Payload};
use crate::call::metadata;
use crate::engine::{Site, caught};
use crate::mock::service::Target;

pub(crate) fn erased<T: Payload>(
    stream: impl Stream<Item = Result<T, Status>> + Send + 'static,
) -> MessageStream {
    Box::pin(stream.map(|item| item.map(|message| Box::new(message) as Boxed)))
}

/// Ends `stream` at its first error or panic, or when the controller ends, and adds `trailers`.
pub(crate) fn supervised(
    stream: MessageStream,
    target: Target,
    site: Site,
    trailers: MetadataMap,
) -> MessageStream {
    Box::pin(Supervised { stream: Some(stream), ended: None, target, site, trailers })
}

struct Supervised {
    stream: Option<MessageStream>,
    /// Made when the stream first has to wait.
    ended: Option<BoxFuture<()>>,
    target: Target,
    site: Site,
    trailers: MetadataMap,
}

impl Stream for Supervised {
    type Item = Result<Boxed, Status>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { stream: slot, ended, target, site, trailers } = self.get_mut();
        let Some(stream) = slot else { return Poll::Ready(None) };
        // An endless stream must not keep the other tasks, or a timeout, from running.
        let budget = ready!(coop::poll_proceed(cx));
        let mut last = match caught(|| stream.as_mut().poll_next(cx)) {
            Ok(Poll::Ready(Some(Ok(message)))) => {
                budget.made_progress();
                return Poll::Ready(Some(Ok(message)));
            }
            Ok(Poll::Ready(Some(Err(status)))) => status,
            Ok(Poll::Ready(None)) => success(MetadataMap::new()),
            Err(message) => target.panicked(site, ("the reply stream", message)),
            Ok(Poll::Pending) => {
                let ended = ended.get_or_insert_with(|| {
                    let core = target.core.clone();
                    Box::pin(async move { core.ended().await })
                });
                ready!(ended.as_mut().poll(cx));
                target.ended()
            }
        };
        *slot = None;
        metadata::append(last.metadata_mut(), trailers);
        Poll::Ready(Some(Err(last)))
    }
}
