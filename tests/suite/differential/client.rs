//! Runs a program's client, and notes what it sees.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;

use super::program::{Act, DEADLINE, Kind, Program};
use crate::prelude::*;
use crate::support::{ReplyStream, Requests, order};

type Started = Result<Option<ReplyStream<()>>, Status>;

enum Reading {
    Call(Pin<Box<dyn Future<Output = Started> + Send>>),
    Replies(ReplyStream<()>),
    /// A stream that has ended, and that the client still holds.
    Ended {
        _replies: ReplyStream<()>,
    },
    Nothing,
}

pub struct Client {
    reading: Reading,
    writing: Option<mpsc::UnboundedSender<()>>,
    cancel: Box<dyn Fn()>,
    pub seen: Vec<String>,
}

impl Client {
    pub fn new(program: &Program, shop: Arc<dyn ShopApi>) -> Self {
        let (writing, source) = mpsc::unbounded_channel();
        let mut request = Request::new(UnboundedReceiverStream::new(source));
        if program.has_deadline {
            request.set_timeout(DEADLINE);
        }
        let handle = request.cancellation_handle();
        let kind = program.kind;
        let call = Box::pin(async move {
            match kind {
                Kind::Unary => shop.place(request.map(|_| order(""))).await.map(|_| None),
                Kind::ClientStreaming => shop.restock(streamed(request)).await.map(|_| None),
                Kind::ServerStreaming => {
                    shop.track(request.map(|_| TrackRequest::default())).await.map(untyped)
                }
                Kind::Bidirectional => shop.chat(streamed(request)).await.map(untyped),
            }
        });
        let cancel = Box::new(move || handle.clone().cancel());
        Self { reading: Reading::Call(call), writing: Some(writing), cancel, seen: Vec::new() }
    }

    pub fn act(&mut self, act: Act) {
        match act {
            Act::Read => _ = self.read(),
            Act::Send => self.writing.iter().for_each(|writing| _ = writing.send(())),
            Act::Close => self.writing = None,
            Act::Leave => self.reading = Reading::Nothing,
            Act::Cancel => (self.cancel)(),
            Act::Tick => {}
        }
    }

    /// Whether anything came.
    pub fn read(&mut self) -> bool {
        let cx = &mut Context::from_waker(Waker::noop());
        let (event, next) = match std::mem::replace(&mut self.reading, Reading::Nothing) {
            Reading::Call(mut call) => match call.as_mut().poll(cx) {
                Poll::Pending => (None, Reading::Call(call)),
                Poll::Ready(Ok(Some(replies))) => {
                    (Some("headers".into()), Reading::Replies(replies))
                }
                Poll::Ready(Ok(None)) => (Some("reply".into()), Reading::Nothing),
                Poll::Ready(Err(status)) => (Some(shown(&status)), Reading::Nothing),
            },
            Reading::Replies(mut replies) => match replies.as_mut().poll_next(cx) {
                Poll::Pending => (None, Reading::Replies(replies)),
                Poll::Ready(Some(Ok(()))) => (Some("message".into()), Reading::Replies(replies)),
                Poll::Ready(end) => {
                    let end = end.and_then(Result::err).as_ref().map_or("end".into(), shown);
                    (Some(end), Reading::Ended { _replies: replies })
                }
            },
            over => (None, over),
        };
        self.reading = next;
        self.seen.push(event.clone().unwrap_or("-".into()));
        event.is_some()
    }

    /// Whether the stream of requests has been dropped, while the client could still write to it.
    pub fn is_shut_out(&self) -> bool {
        self.writing.as_ref().is_some_and(mpsc::UnboundedSender::is_closed)
    }
}

fn shown(status: &Status) -> String {
    format!("{:?}", status.code())
}

fn streamed<T: Default>(request: Request<UnboundedReceiverStream<()>>) -> Requests<T> {
    request.map(|source| Box::pin(source.map(|()| T::default())) as _)
}

fn untyped<T: 'static>(response: Response<Streaming<T>>) -> Option<ReplyStream<()>> {
    Some(Box::pin(response.into_inner().map(|reply| reply.map(drop))))
}
