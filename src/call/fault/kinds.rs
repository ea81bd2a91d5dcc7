use std::error::Error;
use std::fmt;
use std::sync::Arc;

use http::StatusCode;
use prost::bytes::Bytes;
use tonic::Status;

#[cfg(feature = "transport")]
use crate::call::message::marker::Marker;
use crate::text::Site;

/// The status of a call that is cut by `cause`.
#[cfg(feature = "transport")]
pub(crate) fn cut_status(cause: &str) -> Status {
    Marker::Cut.put_on(Status::unknown(format!("its connection was cut by {cause}")))
}

/// What goes wrong below gRPC, for [`faults`](crate::ExpectationBuilder::faults) and a script's
/// [`fault`](crate::Script::fault).
///
/// On `channel()` and on sockets it really happens on the wire. On the trait and `client()` the caller
/// gets the code and the message that it would get there. The code is seldom `Unavailable`:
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
pub struct Fault(FaultKind);

/// A fault as the routes know it. It travels as the source of the status that ends its call.
///
/// Those that hit other calls too have a text that names their cause to these calls.
#[derive(Debug, Clone)]
#[cfg_attr(
    not(feature = "transport"),
    expect(dead_code, reason = "only a connection has other calls")
)]
pub(crate) enum FaultKind {
    Disconnect(Arc<str>),
    ConnectionReset(Arc<str>),
    DeadConnection(Arc<str>),
    GoAway(u32, Arc<str>),
    Reset(u32),
    /// The body ends with these bytes, and no trailers. With a status, that is all of the response.
    Body(Option<StatusCode>, Bytes),
}

impl Fault {
    /// The connection closes, with every call on it, as when the server is killed. The client gets
    /// `Unknown`.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().faults(Fault::disconnect());
    /// ```
    #[track_caller]
    pub fn disconnect() -> Self {
        Self(FaultKind::Disconnect(cause("disconnect()")))
    }

    /// The connection is reset, as by a TCP RST, with every call on it. The client gets `Unknown`,
    /// caused by `io::ErrorKind::ConnectionReset`.
    ///
    /// ```
    /// # use protomock::{Controller, Fault, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().faults(Fault::connection_reset());
    /// ```
    #[track_caller]
    pub fn connection_reset() -> Self {
        Self(FaultKind::ConnectionReset(cause("connection_reset()")))
    }

    /// The connection carries nothing more either way, and is never closed, as when a NAT forgets it.
    /// New connections work. The client notices only by a timeout or a keep-alive ping.
    ///
    /// On the trait and `client()`, the call never returns.
    ///
    /// ```
    /// # use protomock::{Controller, Fault, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().faults(Fault::dead_connection());
    /// ```
    #[track_caller]
    pub fn dead_connection() -> Self {
        Self(FaultKind::DeadConnection(cause("dead_connection()")))
    }

    /// The call crosses a GOAWAY with this HTTP/2 error code. Neither it nor any newer call on its
    /// connection is processed.
    ///
    /// | `code` | The client gets | Older calls on the connection |
    /// |---|---|---|
    /// | 0, `NO_ERROR` | `Internal` | Finish |
    /// | 1, `PROTOCOL_ERROR`, and 2, `INTERNAL_ERROR` | `Internal` | Are cut, since the connection closes |
    /// | 11, `ENHANCE_YOUR_CALM` | `ResourceExhausted` | Are cut |
    /// | 12, `INADEQUATE_SECURITY` | `PermissionDenied` | Are cut |
    ///
    /// Other codes map as for [`reset`](Self::reset). A tonic that is built without its `server` feature
    /// gives `Unknown` for all.
    ///
    /// ```
    /// # use protomock::{Controller, Fault, demo::*};
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.expect_place().faults(Fault::go_away(0));
    /// # use tonic::Code::*;
    /// # for code in [1, 2, 11, 12] { shop.expect_place().faults(Fault::go_away(code)); }
    /// # for code in [Internal, Internal, Internal, ResourceExhausted, PermissionDenied] {
    /// #     let call = ShopClient::new(shop.channel()).place(tonic::Request::new(Order::default())).await;
    /// #     assert_eq!(call.unwrap_err().code(), code);
    /// # }
    /// # }
    /// ```
    #[track_caller]
    pub fn go_away(code: u32) -> Self {
        Self(FaultKind::GoAway(code, cause("go_away(..)")))
    }

    /// The call's stream is reset with this HTTP/2 error code. Other calls on its connection go on.
    ///
    /// | `code` | The client gets |
    /// |---|---|
    /// | 0, `NO_ERROR`, 1, `PROTOCOL_ERROR`, and 2, `INTERNAL_ERROR` | `Internal` |
    /// | 7, `REFUSED_STREAM` | `Unavailable` |
    /// | 8, `CANCEL` | `Cancelled` |
    /// | 11, `ENHANCE_YOUR_CALM` | `ResourceExhausted` |
    /// | 12, `INADEQUATE_SECURITY` | `PermissionDenied` |
    /// | One that HTTP/2 does not define | `Unknown` |
    ///
    /// A tonic that is built without its `server` feature gives `Unknown` for all.
    ///
    /// ```
    /// # use protomock::{Controller, Fault, demo::*};
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.expect_place().faults(Fault::reset(7));
    /// # use tonic::Code::*;
    /// # for code in [0, 1, 2, 8, 11, 12, 99] { shop.expect_place().faults(Fault::reset(code)); }
    /// # for code in [Unavailable, Internal, Internal, Internal, Cancelled, ResourceExhausted, PermissionDenied, Unknown] {
    /// #     let call = ShopClient::new(shop.channel()).place(tonic::Request::new(Order::default())).await;
    /// #     assert_eq!(call.unwrap_err().code(), code);
    /// # }
    /// # }
    /// ```
    pub fn reset(code: u32) -> Self {
        Self(FaultKind::Reset(code))
    }

    /// A proxy answers in the server's place, with this HTTP status and body. tonic reports an HTML page
    /// as `Internal`. With an empty body, 502, 503 and 504 give `Unavailable`, and 404 `Unimplemented`.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().faults(Fault::http(503, "<html>no upstream</html>"));
    /// ```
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
        Self(FaultKind::Body(code, Bytes::copy_from_slice(body.as_ref())))
    }

    /// The response ends with no trailers, as when haproxy loses its upstream. The client gets `Unknown`.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_track().script(Script::new().send(Update::default()).fault(Fault::no_status()));
    /// ```
    pub fn no_status() -> Self {
        Self(FaultKind::Body(None, Bytes::new()))
    }

    /// The response ends inside a message. The client gets `Internal`.
    pub fn truncated() -> Self {
        Self(FaultKind::Body(None, Bytes::from_static(b"\0\0\0\0\x10\x0a\x0e")))
    }

    /// A reply comes that is not protobuf. The client gets `Internal`.
    pub fn undecodable() -> Self {
        Self(FaultKind::Body(None, Bytes::from_static(b"\0\0\0\0\x01\xff")))
    }

    /// The HTTP status, if it takes the place of the mock's headers.
    pub(crate) fn proxys_status(&self) -> Option<StatusCode> {
        if let FaultKind::Body(status, _) = self.0 { status } else { None }
    }

    /// Whether it can happen only after some headers.
    pub(crate) fn is_in_the_body(&self) -> bool {
        matches!(self.0, FaultKind::Body(..))
    }

    /// The status that ends a call with this fault.
    pub(crate) fn status(&self) -> Status {
        self.0.clone().into_status()
    }
}

#[track_caller]
fn cause(constructor: &str) -> Arc<str> {
    format!("the `Fault::{constructor}` at {}", Site::caller()).into()
}

impl FaultKind {
    pub fn of(status: &Status) -> Option<&Self> {
        status.source()?.downcast_ref()
    }

    pub fn into_status(self) -> Status {
        let mut status = self.client_status(false);
        status.set_source(Arc::new(self));
        status
    }

    /// Whether `status` carries a fault that no client notices.
    pub fn is_never_noticed(status: &Status) -> bool {
        matches!(Self::of(status), Some(Self::DeadConnection(_)))
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a fault that the test asked for")
    }
}

impl Error for FaultKind {}
