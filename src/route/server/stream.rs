//! One HTTP/2 stream: its request to the mock, and the response or the fault back.

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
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

use super::line::Line;
use crate::call::metadata::strip_connection_keys;
use crate::call::{Caller, Event};
use crate::engine::either;
use crate::route::service::Transport;
use crate::route::wire;

/// `None` if the stream was lost on the way, which its call learns when it is dropped here.
pub(super) async fn serve(
    transport: Transport,
    line: Line,
    request: http::Request<RecvStream>,
    mut respond: SendResponse<Bytes>,
) -> Option<()> {
    let on_open = &|caller: &Caller| line.carry(caller);
    let stream = wire::Http2Stream { uri: request.uri().clone(), on_open };
    let request = request.map(|requests| Body::new(Incoming(requests)));
    let response = async { Some(wire::respond(&transport.0, request, Some(&stream)).await) };
    let reset = poll_fn(|cx| respond.poll_reset(cx).map(|_| None));
    let (mut head, mut body) = either(response, reset).await?.into_parts();
    if let Some(event) = head.extensions.get().and_then(Event::of) {
        return inflict(event, &line, |reason| respond.send_reset(reason)).await;
    }

    let mut headers = MetadataMap::from_headers(mem::take(&mut head.headers));
    strip_connection_keys(&mut headers);
    head.headers = headers.into_headers();
    let now = httpdate::fmt_http_date(SystemTime::now()).try_into().ok()?;
    head.headers.entry(http::header::DATE).or_insert(now);
    let is_all = body.is_end_stream();
    let mut replies = respond.send_response(http::Response::from_parts(head, ()), is_all).ok()?;
    if is_all {
        return Some(());
    }
    loop {
        let reset = poll_fn(|cx| replies.poll_reset(cx).map(|_| None));
        match either(reset, async { Some(body.frame().await) })
            .await?
            .map(|f| f.map(Frame::into_data))
        {
            Some(Ok(Ok(data))) => send(&mut replies, data).await?,
            Some(Ok(Err(frame))) => return replies.send_trailers(frame.into_trailers().ok()?).ok(),
            Some(Err(status)) => {
                let event = Event::of(&status).unwrap_or(&Event::Reset(2));
                return inflict(event, &line, |reason| replies.send_reset(reason)).await;
            }
            None => return replies.send_data(Bytes::new(), true).ok(),
        }
    }
}

/// Queues no more than the client's window has room for, so that a flush delivers all of it.
async fn send(replies: &mut SendStream<Bytes>, mut data: Bytes) -> Option<()> {
    while !data.is_empty() {
        replies.reserve_capacity(data.len());
        while replies.capacity() == 0 {
            poll_fn(|cx| replies.poll_capacity(cx)).await?.ok()?;
        }
        replies.send_data(data.split_to(replies.capacity().min(data.len())), false).ok()?;
    }
    Some(())
}

/// Waits for what was sent before, which h2 would throw away.
async fn inflict(event: &Event, line: &Line, reset: impl FnOnce(Reason)) -> Option<()> {
    line.flushed().await;
    match event {
        Event::Disconnect(site) => line.hang_up(&format!("the `Fault::disconnect()` at {site}")),
        Event::Reset(code) => reset(Reason::from(*code)),
        Event::Body(..) => reset(Reason::INTERNAL_ERROR),
    }
    Some(())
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
