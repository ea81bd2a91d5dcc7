//! How a call is answered, before a route turns that into what its client sees.

use tonic::Status;
use tonic::metadata::MetadataMap;

use super::reply_stream::supervised;
use crate::call::message::{Boxed, MessageStream};
use crate::call::metadata;
use crate::engine::Site;
use crate::expect::behaviour::Behaviour;
use crate::mock::service::Target;

pub(crate) struct Outcome {
    /// Boxed, since most replies have none and an outcome is moved many times.
    pub metadata: Option<Box<ReplyMetadata>>,
    pub body: Body,
}

#[derive(Default)]
pub(crate) struct ReplyMetadata {
    pub headers: MetadataMap,
    /// Those of a single message. A stream or a status carries its own.
    pub trailers: MetadataMap,
}

pub(crate) enum Body {
    Message(Boxed),
    Stream(MessageStream),
    Error(Status),
}

impl Outcome {
    pub(crate) fn message(message: Boxed) -> Self {
        Self { metadata: None, body: Body::Message(message) }
    }

    pub(crate) fn stream(stream: MessageStream) -> Self {
        Self { metadata: None, body: Body::Stream(stream) }
    }

    #[inline]
    pub(crate) fn with_headers(mut self, headers: &MetadataMap) -> Self {
        if !headers.is_empty() {
            metadata::append(&mut self.metadata.get_or_insert_default().headers, headers);
        }
        self
    }

    /// Adds the expectation's headers and trailers, and puts a stream under supervision.
    pub(crate) fn completed(
        mut self,
        behaviour: &Behaviour,
        site: Site,
        target: impl FnOnce() -> Target,
    ) -> Self {
        let trailers = &behaviour.trailers;
        match self.body {
            Body::Stream(stream) => {
                self.body = Body::Stream(supervised(stream, target(), site, trailers.clone()));
            }
            _ if trailers.is_empty() => {}
            Body::Message(_) => self.metadata.get_or_insert_default().trailers = trailers.clone(),
            Body::Error(ref mut status) => metadata::append(status.metadata_mut(), trailers),
        }
        self.with_headers(&behaviour.headers)
    }

    /// The headers and the stream that a server would send, or the status of a reply that is
    /// trailers only. Trailers travel as a last `Err`, with `Code::Ok` on success, as in tonic.
    pub fn into_stream(self) -> Result<(MetadataMap, MessageStream), Status> {
        let ReplyMetadata { headers, trailers } =
            self.metadata.map(|boxed| *boxed).unwrap_or_default();
        let stream: MessageStream = match self.body {
            Body::Error(status) if headers.is_empty() => return Err(status),
            Body::Error(status) => Box::pin(tokio_stream::once(Err(status))),
            Body::Stream(stream) => stream,
            Body::Message(message) => {
                let end = (!trailers.is_empty()).then(|| Err(success(trailers)));
                Box::pin(tokio_stream::iter([Ok(message)].into_iter().chain(end)))
            }
        };
        Ok((headers, stream))
    }
}

pub(crate) fn success(trailers: MetadataMap) -> Status {
    Status::with_metadata(tonic::Code::Ok, "", trailers)
}

impl From<Status> for Outcome {
    fn from(status: Status) -> Self {
        Self { metadata: None, body: Body::Error(status) }
    }
}

impl From<Result<Outcome, Status>> for Outcome {
    fn from(result: Result<Outcome, Status>) -> Self {
        result.unwrap_or_else(Self::from)
    }
}
