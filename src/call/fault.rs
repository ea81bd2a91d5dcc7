use std::error::Error;
use std::fmt;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use http::StatusCode;
use http_body_util::Full;
use prost::Message;
use prost::bytes::Bytes;
use tonic::codec::{DecodeBuf, Decoder};
use tonic::metadata::MetadataMap;
use tonic::{Status, Streaming};

use super::message::success;
use crate::text::Site;

/// How the status of a call begins whose connection the test has cut.
pub(crate) const CUT: &str = "its connection was cut";

/// What goes wrong below gRPC, for [`faults`](crate::ExpectationBuilder::faults) and a script's
/// [`fault`](crate::Script::fault).
///
/// On `channel()` and on sockets it really happens on the wire. On the trait and `client()` the caller
/// gets the code that it would get there. That is seldom `Unavailable`:
///
/// ```
/// use protomock::{Controller, Fault, demo::*};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let ctrl = Controller::new();
/// let shop = MockShopClient::new(&ctrl);
/// shop.expect_place().faults(Fault::disconnect());
///
/// let lost = ShopClient::new(shop.channel()).place(tonic::Request::new(Order::default())).await;
/// assert_eq!(lost.unwrap_err().code(), tonic::Code::Unknown);
/// # }
/// ```
#[derive(Debug, Clone)]
pub struct Fault(Event);

/// A fault as the routes know it. It travels as the source of the status that ends its call.
#[derive(Debug, Clone)]
pub(crate) enum Event {
    Disconnect(#[cfg_attr(not(feature = "transport"), expect(dead_code))] Site),
    Reset(u32),
    /// The body ends with these bytes, and no trailers. With a status, that is all of the response.
    Body(Option<StatusCode>, Bytes),
}

impl Fault {
    /// The connection closes, with every call on it.
    #[track_caller]
    pub fn disconnect() -> Self {
        Self(Event::Disconnect(Site::caller()))
    }

    /// The call's stream is reset with this HTTP/2 error code, such as 7 for `REFUSED_STREAM`.
    pub fn reset(code: u32) -> Self {
        Self(Event::Reset(code))
    }

    /// A proxy answers in the server's place.
    ///
    /// # Panics
    /// Unless `status` is from 200 to 599.
    #[track_caller]
    pub fn http(status: u16, body: impl AsRef<[u8]>) -> Self {
        let code = StatusCode::from_u16(status).ok().filter(|_| (200..600).contains(&status));
        assert!(
            code.is_some(),
            "{status} cannot end an HTTP exchange; use a status from 200 to 599"
        );
        Self(Event::Body(code, Bytes::copy_from_slice(body.as_ref())))
    }

    /// The body ends with no trailers.
    pub fn no_status() -> Self {
        Self(Event::Body(None, Bytes::new()))
    }

    /// The body ends inside a message.
    pub fn truncated() -> Self {
        Self(Event::Body(None, Bytes::from_static(b"\0\0\0\0\x10\x0a\x0e")))
    }

    /// A message comes that is not protobuf.
    pub fn undecodable() -> Self {
        Self(Event::Body(None, Bytes::from_static(b"\0\0\0\0\x01\xff")))
    }

    /// The HTTP status, if it takes the place of the mock's headers.
    pub(crate) fn proxys_status(&self) -> Option<StatusCode> {
        if let Event::Body(status, _) = self.0 { status } else { None }
    }

    /// Whether it can happen only after some headers.
    pub(crate) fn is_in_the_body(&self) -> bool {
        matches!(self.0, Event::Body(..))
    }

    /// What the user's version of tonic, with the user's features, makes of it.
    pub(crate) fn status(&self) -> Status {
        let mut status = match &self.0 {
            Event::Disconnect(_) => Status::unknown("transport error"),
            Event::Reset(code) => {
                Status::from_error(h2::Error::from(h2::Reason::from(*code)).into())
            }
            Event::Body(code, body) => read_by_tonic(code.unwrap_or_default(), body.clone()),
        };
        status.set_source(Arc::new(self.0.clone()));
        status
    }
}

impl Event {
    pub fn of(status: &Status) -> Option<&Self> {
        status.source()?.downcast_ref()
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a fault that the test asked for")
    }
}

impl Error for Event {}

fn read_by_tonic(code: StatusCode, body: Bytes) -> Status {
    let mut replies = Streaming::new_response(AnyMessage, Full::new(body), code, None, None);
    loop {
        match pin!(replies.message()).poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(Ok(Some(()))) => {}
            Poll::Ready(Err(status)) => return status,
            Poll::Ready(Ok(None)) | Poll::Pending => return success(MetadataMap::new()),
        }
    }
}

struct AnyMessage;

impl Decoder for AnyMessage {
    type Item = ();
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<()>, Status> {
        <()>::decode(bytes).map(Some).map_err(|cause| Status::internal(cause.to_string()))
    }
}
