//! One HTTP/2 stream: its request to the mock, and the response back, unless something disrupts that.
//!
//! A disruption comes from the mock's own fault, from a GOAWAY on the connection, or from the
//! controller's hook. In each case the call is cut first, and the stream is then ended as asked.

use std::future::pending;
use std::pin::{Pin, pin};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use h2::server::SendResponse;
use h2::{Reason, RecvStream};
use http::HeaderMap;
use http_body::{Body as _, Frame};
use http_body_util::BodyExt;
use prost::bytes::Bytes;
use tokio::sync::Notify;
use tonic::body::Body;
use tonic::{Code, Status};

use super::boundaries::MessageBoundaries;
use super::connection::{Connection, Disowned, disowned};
use super::sender::Sender;
use crate::call::{BY_THE_SWEEP, Caller, CutHandle, FaultKind, cut_status};
use crate::engine::{Core, either, spawn_boxed};
use crate::hook::{CallHook, Disruption, Step};
use crate::route::wire;

pub(super) fn spawn(
    connection: Arc<Connection>,
    request: http::Request<RecvStream>,
    respond: SendResponse<Bytes>,
) {
    spawn_boxed(Box::pin(serve(connection, request, respond)));
}

async fn serve(
    connection: Arc<Connection>,
    request: http::Request<RecvStream>,
    respond: SendResponse<Bytes>,
) {
    let id = respond.stream_id().as_u32();
    let stream = Stream { connection, id, call: OnceLock::new() };
    let (mut sender, gate) =
        (Sender::new(stream.connection.clone(), respond), Arc::<Gate>::default());
    let mut disowning = stream.connection.disowning();
    let disruption = {
        // The answer must outlive the wait, since dropping it would tell the call that its client has
        // left.
        let exchange = pin!(stream.exchange(request, &mut sender, &gate));
        let disowned = async {
            let Disowned { cause, status, .. } = disowned(&mut disowning, id).await;
            stream.cut_call(&cause);
            Some(status.map_or(Disruption::Silence, Disruption::End))
        };
        let struck = async {
            gate.has_closed.notified().await;
            stream.cut_call(BY_THE_SWEEP);
            gate.outcome.get().cloned().flatten()
        };
        either(disowned, either(exchange, struck)).await
    };
    gate.outcome.get_or_init(|| None);
    let Some(disruption) = disruption else { return };
    if !stream.disrupt(disruption, &mut sender).await {
        drop(disowning);
        // Dropping the stream now would reset it, and the client might see that first.
        sender.unless_reset(pending::<()>()).await;
    }
}

/// Asks the hook before each step, for both directions of a stream.
#[derive(Default)]
struct Gate {
    hook: OnceLock<(Arc<dyn CallHook>, Arc<Core>)>,
    /// Set when an outage strikes, or to `None` when the stream ends without one.
    outcome: OnceLock<Option<Disruption>>,
    has_closed: Notify,
}

impl Gate {
    /// What the controller's end does to an open call is none of the test's doing, so no hook hears it.
    fn hook(&self) -> Option<&dyn CallHook> {
        self.hook.get().filter(|(_, core)| !core.has_ended()).map(|(hook, _)| &**hook)
    }

    fn lets_pass(&self, step: Step) -> bool {
        if self.outcome.get().is_none()
            && let Some(disruption) = self.hook().and_then(|hook| hook.before(step))
        {
            self.outcome.get_or_init(|| Some(disruption));
            self.has_closed.notify_one();
        }
        !matches!(self.outcome.get(), Some(Some(_)))
    }

    /// Never returns if an outage strikes.
    async fn pass(&self, step: Step) {
        if !self.lets_pass(step) {
            pending().await
        }
    }

    async fn pass_status(&self, trailers: &HeaderMap) {
        self.pass(Step::Status).await;
        if let Some(hook) = self.hook() {
            hook.ended(
                Status::from_header_map(trailers).map_or(Code::Unknown, |status| status.code()),
            );
        }
    }

    /// The next part of `data`, with its number if it begins a message. With no hook, all of it.
    fn split(
        &self,
        boundaries: &mut MessageBoundaries,
        data: &mut Bytes,
    ) -> (Option<usize>, Bytes) {
        if self.hook.get().is_some() {
            boundaries.split(data)
        } else {
            (None, std::mem::take(data))
        }
    }
}

struct Stream {
    connection: Arc<Connection>,
    id: u32,
    /// Set once the mock has the call.
    call: OnceLock<CutHandle>,
}

impl Stream {
    fn cut_call(&self, cause: &str) {
        self.call.get().into_iter().for_each(|call| call.cut(&cut_status(cause)));
    }

    /// Returns the fault that the answer ends with, if there is one. If the stream is lost on the way,
    /// its call learns that by being dropped here.
    async fn exchange(
        &self,
        request: http::Request<RecvStream>,
        sender: &mut Sender,
        gate: &Arc<Gate>,
    ) -> Option<Disruption> {
        let (router, path) = (&self.connection.transport.0, request.uri().path());
        if let Some(hook) = router.core.hook().filter(|_| !router.core.has_ended()) {
            let call = hook.call(path, router.streams_replies(path));
            gate.hook.get_or_init(|| (call, router.core.clone()));
        }
        gate.pass(Step::Start).await;

        let on_open = &|caller: &Caller| {
            self.call.get_or_init(|| caller.cut_handle());
            self.connection.faulty_io.carry(caller);
        };
        let max_decoding_message_size = self.connection.settings.max_decoding_message_size;
        let stream = wire::Http2Stream { max_decoding_message_size, on_open };
        let request = request.map(|frames| Body::new(Incoming::new(frames, gate.clone())));
        let (head, body) =
            sender.unless_reset(wire::respond(router, request, Some(&stream))).await?.into_parts();
        if let Some(fault) = head.extensions.get().filter(|status| FaultKind::of(status).is_some())
        {
            return Some(Disruption::End(fault.clone()));
        }
        if body.is_end_stream() {
            gate.pass_status(&head.headers).await;
            sender.send_headers(head, true);
            return None;
        }
        gate.pass(Step::Headers).await;
        sender.send_headers(head, false)?;
        send_body(body, sender, gate).await.map(Disruption::End)
    }

    /// Returns whether that has ended the stream.
    async fn disrupt(&self, disruption: Disruption, sender: &mut Sender) -> bool {
        let Disruption::End(status) = disruption else { return false };
        let (connection, fault) = (&self.connection, FaultKind::of(&status).cloned());
        if let Some(FaultKind::GoAway(code, cause)) = &fault {
            connection.disown_after(self.id.saturating_sub(2), *code, cause).await;
        }
        // h2 would throw away what has been queued and not yet written.
        connection.faulty_io.flushed().await;
        let is_ended = matches!(fault, None | Some(FaultKind::Reset(_) | FaultKind::Body(..)));
        match fault {
            Some(FaultKind::Disconnect(cause)) => connection.faulty_io.hang_up(&cause),
            Some(FaultKind::ConnectionReset(cause)) => connection.reset(&cause).await,
            Some(FaultKind::DeadConnection(cause)) => connection.faulty_io.kill(&cause),
            Some(FaultKind::GoAway(..)) => {}
            Some(FaultKind::Reset(code)) => sender.send_reset(Reason::from(code)),
            Some(FaultKind::Body(status, last)) => sender.end_body(status, last).unwrap_or(()),
            None => sender.send_status(status).unwrap_or(()),
        }
        is_ended
    }
}

/// Returns the fault that the body ends with, if there is one.
async fn send_body(mut body: Body, sender: &mut Sender, gate: &Gate) -> Option<Status> {
    let mut boundaries = MessageBoundaries::default();
    while let Some(frame) = sender.unless_reset(body.frame()).await? {
        let mut data = match frame.map(Frame::into_data) {
            Ok(Ok(data)) => data,
            Ok(Err(frame)) => {
                let trailers = frame.into_trailers().ok()?;
                gate.pass_status(&trailers).await;
                sender.send_trailers(trailers);
                return None;
            }
            Err(fault) if FaultKind::of(&fault).is_some() => return Some(fault),
            Err(_) => return Some(FaultKind::Reset(Reason::INTERNAL_ERROR.into()).into_status()),
        };
        while !data.is_empty() {
            let (number, part) = gate.split(&mut boundaries, &mut data);
            if let Some(number) = number {
                gate.pass(Step::Reply(number)).await;
            }
            sender.send_data(part).await?;
        }
    }
    sender.end_body(None, Bytes::new());
    None
}

/// The body of a request.
struct Incoming {
    frames: RecvStream,
    /// What has been read of the last frame, and not yet handed on.
    unread: Bytes,
    boundaries: MessageBoundaries,
    gate: Arc<Gate>,
}

impl Incoming {
    fn new(frames: RecvStream, gate: Arc<Gate>) -> Self {
        Self { frames, unread: Bytes::new(), boundaries: MessageBoundaries::default(), gate }
    }
}

impl http_body::Body for Incoming {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let Self { frames, unread, boundaries, gate } = self.get_mut();
        // After an outage nothing wakes the reader here: the stream's task cuts its call.
        if matches!(gate.outcome.get(), Some(Some(_))) {
            return Poll::Pending;
        }
        if unread.is_empty() {
            let Some(data) = ready!(frames.poll_data(cx)) else { return Poll::Ready(None) };
            *unread = data.map_err(|error| match error.reason() {
                Some(Reason::CANCEL | Reason::NO_ERROR) => Status::cancelled(error.to_string()),
                _ => Status::from_error(error.into()),
            })?;
            let _ = frames.flow_control().release_capacity(unread.len());
        }
        match gate.split(boundaries, unread) {
            (Some(number), _) if !gate.lets_pass(Step::Request(number)) => Poll::Pending,
            (_, part) => Poll::Ready(Some(Ok(Frame::data(part)))),
        }
    }
}
