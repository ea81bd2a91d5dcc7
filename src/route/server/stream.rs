//! One HTTP/2 stream: its request to the mock, and the response or the fault back.

use std::future::poll_fn;
use std::mem;
use std::pin::{Pin, pin};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::SystemTime;

use h2::server::SendResponse;
use h2::{Reason, RecvStream, SendStream};
use http_body::{Body as _, Frame};
use http_body_util::BodyExt;
use prost::bytes::Bytes;
use tonic::Status;
use tonic::body::Body;
use tonic::metadata::MetadataMap;

use super::connection::Connection;
use crate::call::metadata::strip_connection_keys;
use crate::call::{Breaker, Caller, Event, cut_status};
use crate::engine::either;
use crate::route::wire;

pub(super) async fn serve(
    connection: Arc<Connection>,
    request: http::Request<RecvStream>,
    respond: SendResponse<Bytes>,
) {
    let id = respond.stream_id().as_u32();
    let stream = Stream { connection, id, call: OnceLock::new() };
    let mut sender = Sender { respond, body: None };
    let fault = {
        // It outlives the wait, since dropping it would tell the call that its client has left.
        let exchange = pin!(stream.exchange(request, &mut sender));
        let disowned = async {
            let cause = stream.connection.disowned(id).await;
            stream.call.get().into_iter().for_each(|call| call.cut(&cut_status(&cause)));
            Some(Event::GoAway(0, cause))
        };
        either(disowned, exchange).await
    };
    if let Some(fault) = fault {
        stream.inflict(fault, &mut sender).await;
    }
}

struct Stream {
    connection: Arc<Connection>,
    id: u32,
    /// Set once the mock has the call.
    call: OnceLock<Breaker>,
}

impl Stream {
    /// Returns the fault that the answer ends with, if there is one. If the stream is lost on the way,
    /// its call learns that by being dropped here.
    async fn exchange(
        &self,
        request: http::Request<RecvStream>,
        sender: &mut Sender,
    ) -> Option<Event> {
        let on_open = &|caller: &Caller| {
            self.call.get_or_init(|| caller.breaker());
            self.connection.line.carry(caller);
        };
        let max_decoding_message_size = self.connection.settings.max_decoding_message_size;
        let stream =
            wire::Http2Stream { uri: request.uri().clone(), max_decoding_message_size, on_open };
        let request = request.map(|requests| Body::new(Incoming(requests)));
        let response = wire::respond(&self.connection.transport.0, request, Some(&stream));
        let (head, mut body) = sender.unless_reset(response).await?.into_parts();
        if let Some(fault) = head.extensions.get().and_then(Event::of) {
            return Some(fault.clone());
        }
        sender.send_headers(head, body.is_end_stream())?;
        while !body.is_end_stream() {
            match sender.unless_reset(body.frame()).await?.map(|frame| frame.map(Frame::into_data))
            {
                Some(Ok(Ok(data))) => sender.send_data(data).await?,
                Some(Ok(Err(frame))) => {
                    sender.body.as_mut()?.send_trailers(frame.into_trailers().ok()?).ok()?;
                    return None;
                }
                Some(Err(status)) => {
                    return Some(Event::of(&status).cloned().unwrap_or(Event::Reset(2)));
                }
                None => break,
            }
        }
        sender.body.as_mut()?.send_data(Bytes::new(), true).ok()?;
        None
    }

    async fn inflict(&self, fault: Event, sender: &mut Sender) {
        let connection = &self.connection;
        if let Event::GoAway(code, cause) = &fault {
            connection.disown_after(self.id.saturating_sub(2), *code, cause).await;
        }
        // h2 would throw away what has been queued and not yet written.
        connection.line.flushed().await;
        match fault {
            Event::Disconnect(cause) => connection.line.hang_up(&cause),
            Event::ConnectionReset(cause) => connection.reset(&cause).await,
            Event::GoAway(..) => {}
            Event::Reset(code) => return sender.respond.send_reset(Reason::from(code)),
            Event::Body(..) => return sender.respond.send_reset(Reason::INTERNAL_ERROR),
        }
        // Dropping the stream now would reset it, and the client might see that first.
        sender.unless_reset(std::future::pending::<()>()).await;
    }
}

/// The server's side of a stream.
struct Sender {
    respond: SendResponse<Bytes>,
    /// Set once the headers are sent.
    body: Option<SendStream<Bytes>>,
}

impl Sender {
    /// `None` if the client resets the stream, or the connection ends, before `work` is done.
    async fn unless_reset<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        poll_fn(|cx| {
            // A reset that has arrived stops a body. A request that is new still reaches the mock.
            if self.body.as_mut().is_some_and(|body| body.poll_reset(cx).is_ready()) {
                return Poll::Ready(None);
            }
            match work.as_mut().poll(cx) {
                Poll::Pending if self.body.is_none() => self.respond.poll_reset(cx).map(|_| None),
                outcome => outcome.map(Some),
            }
        })
        .await
    }

    fn send_headers(&mut self, mut head: http::response::Parts, is_all: bool) -> Option<()> {
        let mut headers = MetadataMap::from_headers(mem::take(&mut head.headers));
        strip_connection_keys(&mut headers);
        head.headers = headers.into_headers();
        let now = httpdate::fmt_http_date(SystemTime::now()).try_into().ok()?;
        head.headers.entry(http::header::DATE).or_insert(now);
        let body = self.respond.send_response(http::Response::from_parts(head, ()), is_all).ok()?;
        self.body = (!is_all).then_some(body);
        Some(())
    }

    /// Queues no more than the client's window has room for, so that a flush delivers all of it.
    async fn send_data(&mut self, mut data: Bytes) -> Option<()> {
        let body = self.body.as_mut()?;
        while !data.is_empty() {
            body.reserve_capacity(data.len());
            while body.capacity() == 0 {
                poll_fn(|cx| body.poll_capacity(cx)).await?.ok()?;
            }
            body.send_data(data.split_to(body.capacity().min(data.len())), false).ok()?;
        }
        Some(())
    }
}

struct Incoming(RecvStream);

impl http_body::Body for Incoming {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        Poll::Ready(ready!(self.0.poll_data(cx)).map(|data| {
            let data = data.map_err(|error| match error.reason() {
                Some(Reason::CANCEL | Reason::NO_ERROR) => Status::cancelled(error.to_string()),
                _ => Status::from_error(error.into()),
            })?;
            let _ = self.0.flow_control().release_capacity(data.len());
            Ok(Frame::data(data))
        }))
    }
}
