//! What an HTTP/2 connection does to a call, for the two routes that have none: the trait and
//! `client()`.

use std::collections::VecDeque;
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use tokio::runtime::Handle;
use tokio_stream::Stream;
use tonic::Status;

use crate::call::metadata::strip_connection_keys;
use crate::call::{
    Boxed, Caller, MessageStream, RequestHead, Requests, ResponseHead, UnaryResponse,
};
use crate::engine::{is_unmetered, lock};
use crate::mock::{Carrier, Mock};

/// How many ready messages a client writes in one go.
const WRITE_BATCH: usize = 1024;

pub(super) fn connect(
    mock: &Mock,
    index: usize,
    mut head: RequestHead,
    mut requests: Requests,
) -> Connection {
    if mock.core.hook().is_some() {
        return Connection::rejected(mock.target(index).unserved(
            "a sweep cannot break a call on the trait or on `client()`; \
             pass a client on `channel()`, which implements the trait too",
        ));
    }
    strip_connection_keys(&mut head.metadata);
    let mut sending = None;
    if let Requests::Stream(source) = requests {
        let shared = Arc::new(Mutex::new(Sending::Open));
        sending = Some(shared.clone());
        requests =
            Requests::Stream(Box::pin(Outgoing { source, shared, written: VecDeque::new() }));
    }
    let caller = mock.open(index, Carrier::InProcess, head, requests);
    Connection { caller: Some(caller), sending, first_yield: YieldOnce::default() }
}

/// The half on which a client reads.
pub(super) struct Connection {
    /// It is `None` only while it is dropped.
    caller: Option<Result<Caller, Status>>,
    /// It is `None` for a call with one request.
    sending: Option<Arc<Mutex<Sending>>>,
    first_yield: YieldOnce,
}

impl Connection {
    pub fn rejected(status: Status) -> Self {
        Self { caller: Some(Err(status)), sending: None, first_yield: YieldOnce::default() }
    }

    fn caller(&mut self) -> Result<&mut Caller, Status> {
        let caller = self.caller.as_mut().expect("it is not being dropped");
        caller.as_mut().map_err(|status| status.clone())
    }

    /// See [`Caller::poll_head`].
    pub fn poll_head(&mut self, cx: &mut Context<'_>) -> Poll<Result<ResponseHead, Status>> {
        ready!(self.first_yield.poll(cx));
        let mut head = ready!(self.caller()?.poll_head(cx));
        strip_connection_keys(head.as_mut().map_or_else(Status::metadata_mut, |h| &mut h.metadata));
        Poll::Ready(head)
    }

    pub fn poll_whole(&mut self, cx: &mut Context<'_>) -> Poll<UnaryResponse> {
        ready!(self.first_yield.poll(cx));
        let mut whole = match self.caller() {
            Ok(caller) => ready!(caller.poll_whole(cx)),
            Err(status) => UnaryResponse { head: None, message: None, status: Some(status) },
        };
        match (&mut whole.head, &mut whole.status) {
            (Some(head), _) => strip_connection_keys(&mut head.metadata),
            (None, Some(status)) => strip_connection_keys(status.metadata_mut()),
            (None, None) => {}
        }
        Poll::Ready(whole)
    }
}

impl Stream for Connection {
    type Item = Result<Boxed, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        Pin::new(self.caller()?).poll_next(cx)
    }
}

impl Drop for Connection {
    /// hyper resets a call that is dropped before its headers have come at once, and a later one when its
    /// request stream has ended too.
    fn drop(&mut self) {
        let Some(sending) = &self.sending else { return };
        let Some(Ok(caller)) = self.caller.take() else { return };
        if caller.has_ended() {
            return;
        }
        let is_replying = !caller.awaits_headers();
        let may_have_more = caller.is_server_woken();
        let mut sending = lock(sending);
        match *sending {
            Sending::Open if is_replying => *sending = Sending::Alone { _caller: caller },
            // What was ready before the drop is written first, and nothing that comes after it.
            Sending::Open if may_have_more => {}
            _ => *sending = Sending::Over,
        }
    }
}

/// Stands for the network's round trip: like a real call, a mock's is never ready at its first poll.
#[derive(Default)]
pub(super) struct YieldOnce {
    is_over: bool,
}

impl YieldOnce {
    pub fn poll(&mut self, cx: &Context<'_>) -> Poll<()> {
        // Outside a runtime, and in a closure that blocks, there is nobody to yield to.
        if mem::replace(&mut self.is_over, true) || is_unmetered() || Handle::try_current().is_err()
        {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

/// The half on which a client writes.
enum Sending {
    Open,
    /// The other half has been dropped, and this one keeps the call open.
    Alone {
        _caller: Caller,
    },
    /// The request stream has ended or been reset.
    Over,
}

struct Outgoing {
    source: MessageStream,
    shared: Arc<Mutex<Sending>>,
    written: VecDeque<Boxed>,
}

impl Outgoing {
    /// Writes what is ready. If the stream ends right behind that, the reset overtakes it.
    fn write_alone(&mut self, cx: &mut Context<'_>) -> Result<(), Status> {
        while self.written.len() < WRITE_BATCH {
            match self.source.as_mut().poll_next(cx) {
                Poll::Ready(Some(message)) => self.written.push_back(message?),
                Poll::Ready(None) => {
                    return Err(reset());
                }
                Poll::Pending => break,
            }
        }
        Ok(())
    }
}

fn reset() -> Status {
    Status::cancelled("the client has dropped the call")
}

impl Stream for Outgoing {
    type Item = Result<Boxed, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.written.is_empty() {
            let is_alone = match *lock(&self.shared) {
                Sending::Open => false,
                Sending::Alone { .. } => true,
                Sending::Over => return Poll::Ready(Some(Err(reset()))),
            };
            if !is_alone {
                return self.source.as_mut().poll_next(cx);
            }
            self.write_alone(cx)?;
        }
        self.written.pop_front().map_or(Poll::Pending, |message| Poll::Ready(Some(Ok(message))))
    }
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        let _dropped_unlocked = mem::replace(&mut *lock(&self.shared), Sending::Over);
    }
}
