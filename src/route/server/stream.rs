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
use http_body::{Body as _, Frame};
use http_body_util::BodyExt;
use prost::bytes::Bytes;
use tonic::Status;
use tonic::body::Body;

use super::boundaries::MessageBoundaries;
use super::connection::{Connection, GoAway};
use super::gate::Gate;
use super::sender::Sender;
use crate::call::{Caller, CutHandle, FaultKind, cut_status};
use crate::engine::{either, spawn_boxed};
use crate::hook::{Disruption, Step, Strike};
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
    let mut sender = Sender::new(connection.clone(), respond);
    let mut go_aways = connection.watch_go_aways();
    let stream = Stream { connection, id, gate: Arc::default(), call: OnceLock::new() };
    let disruption = {
        // The exchange must outlive the cut, since dropping it would look to the call as if its client
        // had left.
        let exchange = pin!(stream.exchange(request, &mut sender));
        let excluded = async {
            let GoAway { cause, status, .. } = go_aways.excluding(id).await;
            stream.cut_call(&cause);
            Some(status.map_or(Disruption::Silence, Disruption::End))
        };
        let struck = async {
            let Strike { cause, disruption } = stream.gate.struck().await?;
            stream.cut_call(cause);
            Some(disruption)
        };
        either(excluded, either(exchange, struck)).await
    };
    stream.gate.finish();
    let Some(disruption) = disruption else { return };
    if stream.disrupt(disruption, &mut sender).await == Aftermath::LeftOpen {
        drop(go_aways);
        // Dropping the stream now would reset it, and the client might see that first.
        sender.unless_reset(pending::<()>()).await;
    }
}

/// What a disruption has done to its own stream.
#[derive(PartialEq)]
enum Aftermath {
    Ended,
    LeftOpen,
}

struct Stream {
    connection: Arc<Connection>,
    id: u32,
    gate: Arc<Gate>,
    /// It is set once the mock has the call.
    call: OnceLock<CutHandle>,
}

impl Stream {
    fn cut_call(&self, cause: &str) {
        if let Some(call) = self.call.get() {
            call.cut(&cut_status(cause));
        }
    }

    /// Returns the fault that the answer ends with, if there is one. If the stream is lost on the way,
    /// its call learns that by being dropped here.
    async fn exchange(
        &self,
        request: http::Request<RecvStream>,
        sender: &mut Sender,
    ) -> Option<Disruption> {
        let Self { connection, gate, .. } = self;
        let router = &connection.transport.0;
        if let Some(hook) = connection.hook.as_ref().filter(|_| !router.core.has_ended()) {
            let path = request.uri().path();
            gate.set_hook(hook.call(path, router.kind_of(path)), router.core.clone());
        }
        gate.pass(Step::Start).await;

        let on_open = &|caller: &Caller| {
            self.call.get_or_init(|| caller.cut_handle());
            connection.faulty_io.carry(caller);
        };
        let max_decoding_message_size = connection.settings.max_decoding_message_size;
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
        self.send_body(body, sender).await.map(Disruption::End)
    }

    /// Returns the fault that the body ends with, if there is one.
    async fn send_body(&self, mut body: Body, sender: &mut Sender) -> Option<Status> {
        let mut boundaries = MessageBoundaries::default();
        loop {
            let may_idle = !boundaries.is_inside_a_message();
            let idle = async {
                if may_idle {
                    self.pass_idle().await;
                }
                pending().await
            };
            let Some(frame) = sender.unless_reset(either(idle, self.next_frame(&mut body))).await?
            else {
                sender.end_body(None, Bytes::new());
                return None;
            };
            match frame.map(Frame::into_data) {
                Ok(Ok(data)) => self.send_data(data, &mut boundaries, sender).await?,
                Ok(Err(frame)) => {
                    let trailers = frame.into_trailers().ok()?;
                    self.gate.pass_status(&trailers).await;
                    sender.send_trailers(trailers);
                    return None;
                }
                Err(fault) if FaultKind::of(&fault).is_some() => return Some(fault),
                Err(_) => {
                    return Some(FaultKind::Reset(Reason::INTERNAL_ERROR.into()).into_status());
                }
            }
        }
    }

    async fn next_frame(&self, body: &mut Body) -> Option<Result<Frame<Bytes>, Status>> {
        if self.gate.is_struck() {
            return pending().await;
        }
        body.frame().await
    }

    /// Takes the idle step after the time that the hook asks for, if it asks for one.
    async fn pass_idle(&self) {
        let Some(pause) = self.gate.idles_after() else { return };
        if !pause.is_zero() {
            tokio::time::sleep(pause).await;
        }
        self.gate.pass(Step::Idle).await;
    }

    /// Sends as many messages in one frame as tonic would. h2 closes a connection on which too many small
    /// frames are unread.
    async fn send_data(
        &self,
        mut data: Bytes,
        boundaries: &mut MessageBoundaries,
        sender: &mut Sender,
    ) -> Option<()> {
        while !data.is_empty() {
            let mut chunk = data.split_to(sender.reserve(data.len()).await?);
            let passed = chunk.split_to(self.gate.pass_replies(boundaries, &chunk));
            if !passed.is_empty() {
                sender.send_data(passed)?;
            }
            if self.gate.is_struck() {
                return pending().await;
            }
        }
        Some(())
    }

    async fn disrupt(&self, disruption: Disruption, sender: &mut Sender) -> Aftermath {
        let Disruption::End(status) = disruption else { return Aftermath::LeftOpen };
        let connection = &self.connection;
        let fault = FaultKind::of(&status).cloned();
        if let Some(FaultKind::GoAway(code, cause)) = &fault {
            connection.go_away_after(self.id.saturating_sub(2), *code, cause).await;
        }
        // h2 would throw away what has been queued and not yet written.
        connection.faulty_io.flushed().await;
        match fault {
            None => {
                sender.send_status(status);
                return Aftermath::Ended;
            }
            Some(FaultKind::Reset(code)) => {
                sender.send_reset(Reason::from(code));
                return Aftermath::Ended;
            }
            Some(FaultKind::Body(status, last)) => {
                sender.end_body(status, last);
                return Aftermath::Ended;
            }
            Some(FaultKind::GoAway(code, _)) if Reason::from(code) == Reason::NO_ERROR => {}
            // A GOAWAY with an error code must be followed by a close (RFC 9113, section 5.4.1).
            Some(FaultKind::GoAway(_, cause) | FaultKind::Disconnect(cause)) => {
                connection.faulty_io.hang_up(&cause);
            }
            Some(FaultKind::ConnectionReset(cause)) => connection.reset(&cause).await,
            Some(FaultKind::DeadConnection(cause)) => connection.faulty_io.kill(&cause),
        }
        Aftermath::LeftOpen
    }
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
        if gate.is_struck() {
            return Poll::Pending;
        }
        if unread.is_empty() {
            let Some(data) = ready!(frames.poll_data(cx)) else {
                gate.note_upload_ended();
                return Poll::Ready(None);
            };
            *unread = data.map_err(|error| match error.reason() {
                Some(Reason::CANCEL | Reason::NO_ERROR) => Status::cancelled(error.to_string()),
                _ => Status::from_error(error.into()),
            })?;
            let _ = frames.flow_control().release_capacity(unread.len());
        }
        match gate.pass_request(boundaries, unread) {
            Some(data) => Poll::Ready(Some(Ok(Frame::data(data)))),
            None => Poll::Pending,
        }
    }
}
