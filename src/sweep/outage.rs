//! The kinds of outage, and where each can come.

use std::sync::Arc;

use h2::Reason;
use http::StatusCode;
use prost::bytes::Bytes;
use tonic::Status;

use crate::call::{BY_THE_SWEEP, FaultKind};
use crate::route::hook::{Disruption, Step};

/// A kind of outage that a [`Sweep`](crate::Sweep) tries, wherever a real one can come.
///
/// ```
/// use protomock::{Outage, Sweep};
///
/// let with_no_timeouts = Sweep::new().without(Outage::Silence);
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outage {
    /// The call ends with the status `Unavailable`.
    Unavailable,
    /// The connection closes, as with [`Fault::disconnect`](crate::Fault::disconnect).
    Disconnect,
    /// The connection is reset, as with [`Fault::connection_reset`](crate::Fault::connection_reset).
    ConnectionReset,
    /// The call crosses a GOAWAY, and never reaches the server.
    GoAway,
    /// A new connection gets a GOAWAY before its first call is sent.
    GoAwayOnConnect,
    /// The stream is refused with `REFUSED_STREAM`, and never reaches the server.
    RefusedStream,
    /// The stream is reset with `INTERNAL_ERROR`.
    ResetStream,
    /// A proxy answers with its page for 502 Bad Gateway, in place of the headers.
    ProxyError,
    /// The response ends with no status.
    NoStatus,
    /// No response ever comes. It is not tried on an RPC with a stream of replies, which may rightly
    /// be quiet.
    Silence,
    /// Every connection is cut, and new ones are refused for 30 seconds.
    Down,
}

impl Outage {
    /// In the order in which they are tried.
    pub(super) const ALL: [Self; 11] = [
        Self::Unavailable,
        Self::Disconnect,
        Self::ConnectionReset,
        Self::GoAway,
        Self::GoAwayOnConnect,
        Self::RefusedStream,
        Self::ResetStream,
        Self::ProxyError,
        Self::NoStatus,
        Self::Silence,
        Self::Down,
    ];

    /// `step` is `None` for a new connection. `has_headers` says whether the client has the headers.
    pub(super) fn can_strike(self, step: Option<Step>, has_headers: bool) -> bool {
        match (self, step) {
            (Self::Down, _) => true,
            (Self::GoAwayOnConnect, _) | (_, None) => {
                self == Self::GoAwayOnConnect && step.is_none()
            }
            (Self::GoAway | Self::RefusedStream, Some(step)) => step == Step::Start,
            (Self::ProxyError | Self::Silence, Some(step)) => {
                !has_headers && !matches!(step, Step::Reply(_))
            }
            (_, Some(_)) => true,
        }
    }

    /// What it does to a call.
    pub(super) fn disruption(self, has_headers: bool) -> Disruption {
        let cause = || Arc::from(BY_THE_SWEEP);
        let page = Bytes::from_static(b"<html><body>502 Bad Gateway</body></html>");
        Disruption::Fault(match self {
            Self::Unavailable => {
                return Disruption::Status(Status::unavailable("the server is unavailable"));
            }
            Self::Silence => return Disruption::Silence,
            Self::Disconnect | Self::Down => FaultKind::Disconnect(cause()),
            Self::ConnectionReset => FaultKind::ConnectionReset(cause()),
            Self::GoAway | Self::GoAwayOnConnect => {
                FaultKind::GoAway(Reason::NO_ERROR.into(), cause())
            }
            Self::RefusedStream => FaultKind::Reset(Reason::REFUSED_STREAM.into()),
            Self::ProxyError if !has_headers => {
                FaultKind::Body(Some(StatusCode::BAD_GATEWAY), page)
            }
            // In real time the headers may come sooner than in the last run. nginx then resets too.
            Self::ResetStream | Self::ProxyError => FaultKind::Reset(Reason::INTERNAL_ERROR.into()),
            Self::NoStatus => FaultKind::Body(None, Bytes::new()),
        })
    }

    /// How a report tells it.
    pub(super) fn story(self) -> &'static str {
        match self {
            Self::Unavailable => "the status Unavailable came",
            Self::Disconnect => "the connection closed",
            Self::ConnectionReset => "the connection was reset",
            Self::GoAway => "a GOAWAY crossed the call",
            Self::GoAwayOnConnect => "a GOAWAY came",
            Self::RefusedStream => "the stream was refused",
            Self::ResetStream => "the stream was reset",
            Self::ProxyError => "a proxy sent its error page",
            Self::NoStatus => "the response ended with no status",
            Self::Silence => "the server fell silent",
            Self::Down => "the server went down",
        }
    }
}
