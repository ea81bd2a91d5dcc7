//! Builds a real `tonic::Streaming`.
//!
//! tonic's own encoder and decoder run, so errors and trailers behave as on the wire. The messages
//! pass beside them, one for each empty frame, so they need no encoding and have no size limit.

use std::any::Any;
use std::error::Error;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Poll, ready};

use http_body_util::{BodyStream, StreamBody};
use tokio_stream::{Stream, StreamExt};
use tonic::codec::{BufferSettings, DecodeBuf, Decoder, EncodeBody, EncodeBuf, Encoder};
use tonic::{Status, Streaming};

use super::fault::kinds::FaultKind;
use super::message::payload::into_typed;
use crate::engine::lock;

/// A real `tonic::Streaming` of these items, for a fake, for mockall's mock, or to call a server's
/// handler. It is lazy, and ends at the first `Err`.
///
/// ```
/// use tonic::{Code, Status};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let mut stream = protomock::streaming([Ok(1), Err(Status::unavailable("gone"))]);
///
/// assert_eq!(stream.message().await.unwrap(), Some(1));
/// assert_eq!(stream.message().await.unwrap_err().code(), Code::Unavailable);
/// # }
/// ```
pub fn streaming<T: Send + 'static>(
    items: impl IntoIterator<Item = Result<T, Status>, IntoIter: Send + 'static>,
) -> Streaming<T> {
    streaming_from(tokio_stream::iter(items))
}

/// [`streaming`] for items that come from a `Stream`.
///
/// ```
/// use tokio_stream::wrappers::UnboundedReceiverStream;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let (sender, receiver) = tokio::sync::mpsc::unbounded_channel();
/// let mut stream = protomock::streaming_from(UnboundedReceiverStream::new(receiver));
///
/// sender.send(Ok("news")).unwrap();
/// assert_eq!(stream.message().await.unwrap(), Some("news"));
/// # }
/// ```
pub fn streaming_from<T: Send + 'static>(
    items: impl Stream<Item = Result<T, Status>> + Send + 'static,
) -> Streaming<T> {
    typed_streaming(Box::pin(items.map(|item| item.map(|message| Box::new(message) as Item))))
}

pub(crate) type Item = Box<dyn Any + Send>;
pub(crate) type Items = Pin<Box<dyn Stream<Item = Result<Item, Status>> + Send>>;

/// Builds a `Streaming<T>` from messages with erased types. Each must be a `T`.
pub(crate) fn typed_streaming<T: 'static>(items: Items) -> Streaming<T> {
    let slot = Slot::default();
    let body = frames(items, slot.clone());
    Streaming::new_response(Taker(slot, PhantomData), body, http::StatusCode::OK, None, None)
}

fn frames(items: Items, slot: Slot) -> tonic::body::Body {
    let fault = Arc::<OnceLock<Status>>::default();
    let items = UntilError { items: Some(items), fault: fault.clone() };
    let body = EncodeBody::new_server(slot, items, None, Default::default(), None);
    // As trailers, a fault's status would lose its source.
    let frames = BodyStream::new(body).map(move |frame| match (frame, fault.get()) {
        (Ok(frame), Some(fault)) if frame.is_trailers() && fault.source().is_some() => {
            Err(fault.clone())
        }
        (frame, _) => frame,
    });
    tonic::body::Body::new(StreamBody::new(frames))
}

/// Holds the one message whose frame is on its way.
#[derive(Clone, Default)]
struct Slot(Arc<Mutex<Option<Item>>>);

/// Room for a frame's header, and a flush after each frame.
fn one_frame_at_a_time() -> BufferSettings {
    BufferSettings::new(64, 1)
}

impl Encoder for Slot {
    type Item = Item;
    type Error = Status;

    fn encode(&mut self, item: Item, _: &mut EncodeBuf<'_>) -> Result<(), Status> {
        *lock(&self.0) = Some(item);
        Ok(())
    }

    fn buffer_settings(&self) -> BufferSettings {
        one_frame_at_a_time()
    }
}

struct Taker<T>(Slot, PhantomData<fn() -> T>);

impl<T: 'static> Decoder for Taker<T> {
    type Item = T;
    type Error = Status;

    fn decode(&mut self, _: &mut DecodeBuf<'_>) -> Result<Option<T>, Status> {
        Ok(lock(&self.0.0).take().map(into_typed))
    }

    fn buffer_settings(&self) -> BufferSettings {
        one_frame_at_a_time()
    }
}

/// tonic's encoder would go on after an error, where HTTP/2 would have closed the stream.
struct UntilError {
    items: Option<Items>,
    /// What a client makes of the fault that ended the items, if one has.
    fault: Arc<OnceLock<Status>>,
}

impl Stream for UntilError {
    type Item = Result<Item, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Some(items) = &mut self.items else { return Poll::Ready(None) };
        let item = ready!(items.as_mut().poll_next(cx));
        if !matches!(item, Some(Ok(_))) {
            self.items = None;
        }
        if let Some(Err(status)) = &item
            && let Some(event) = FaultKind::of(status)
        {
            self.fault.get_or_init(|| event.client_status(true));
        }
        Poll::Ready(item)
    }
}
