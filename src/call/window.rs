//! One direction of a stream, with back-pressure by size like an HTTP/2 window.

use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_stream::Stream;
use tonic::Status;

use super::message::Payload;

/// A tonic server's default window.
const WINDOW: usize = 1 << 20;
/// About what a queued message costs in memory besides its content.
const OVERHEAD: usize = 64;

pub(crate) const CONTROLLER_ENDED: &str =
    "protomock: the stream stopped, because its controller has ended";

enum Frame<M> {
    Message(M, Option<OwnedSemaphorePermit>),
    End(Result<(), Status>),
}

/// `cut_off` is the receiver's error if the sender is dropped before it has ended the stream.
pub(crate) fn channel<M>(cut_off: &'static str) -> (Sender<M>, Receiver<M>) {
    let (sender, receiver) = mpsc::unbounded_channel();
    let room = Arc::new(Semaphore::new(WINDOW));
    (Sender { frames: sender, room }, Receiver { frames: Some(receiver), cut_off })
}

pub(crate) struct Sender<M> {
    frames: mpsc::UnboundedSender<Frame<M>>,
    room: Arc<Semaphore>,
}

impl<M: Deref<Target = dyn Payload>> Sender<M> {
    /// Waits for room. False if the receiver is gone.
    pub async fn send(&self, message: M) -> bool {
        let cost = (message.size() + OVERHEAD).min(WINDOW) as u32;
        let room = self.room.clone().acquire_many_owned(cost).await.ok();
        self.frames.send(Frame::Message(message, room)).is_ok()
    }

    /// Sends one last message, without waiting for room.
    pub fn end_with(self, message: M) {
        let _ = self.frames.send(Frame::Message(message, None));
        self.end(Ok(()));
    }

    pub fn end(self, result: Result<(), Status>) {
        let _ = self.frames.send(Frame::End(result));
    }

    /// Waits until the receiver is gone.
    pub async fn closed(&self) {
        self.frames.closed().await;
    }
}

pub(crate) struct Receiver<M> {
    frames: Option<mpsc::UnboundedReceiver<Frame<M>>>,
    cut_off: &'static str,
}

impl<M> Stream for Receiver<M> {
    type Item = Result<M, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Some(frames) = &mut self.frames else { return Poll::Ready(None) };
        let result = match ready!(frames.poll_recv(cx)) {
            Some(Frame::Message(message, _room)) => return Poll::Ready(Some(Ok(message))),
            Some(Frame::End(result)) => result,
            None => Err(Status::internal(self.cut_off)),
        };
        self.frames = None;
        Poll::Ready(result.err().map(Err))
    }
}
