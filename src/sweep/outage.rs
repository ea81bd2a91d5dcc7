//! The kinds of outage, and where each can come.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::str::FromStr;
use std::sync::Arc;

use h2::Reason;
use http::StatusCode;
use prost::bytes::Bytes;
use tonic::{Code, Status};

use crate::call::{BY_THE_SWEEP, FaultKind};
use crate::hook::{Disruption, Step};
use crate::text::nearest;

/// A kind of outage that a [`Sweep`](crate::Sweep) tries, wherever a real one can come.
///
/// ```
/// use protomock::{Outage, Sweep};
///
/// let with_no_timeouts = Sweep::thorough().without(Outage::Silence);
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
    /// The connection carries nothing more and is never closed, as with
    /// [`Fault::dead_connection`](crate::Fault::dead_connection).
    DeadConnection,
    /// For 30 seconds calls end with `Unavailable`: all at their start, or those of one RPC before the
    /// first reply of their stream.
    Overloaded,
    /// A stream of replies that would not have ended does so with `OK`, as when its server shuts down.
    EarlyEnd,
}

impl Outage {
    /// In the order in which they are tried.
    pub(super) const ALL: [Self; 14] = [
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
        Self::DeadConnection,
        Self::Overloaded,
        Self::EarlyEnd,
    ];

    /// How many of those `Sweep::new` has. That is for good, so that no upgrade fails a sweep.
    pub(super) const BASIC: usize = 11;
}

/// What strikes at a point.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Outage(Outage),
    /// A status of the service's own. It goes by its code, and from the second of that name by a number.
    Status {
        code: Code,
        number: usize,
    },
}

impl Kind {
    /// `step` is `None` for a new connection. `has_headers` says whether the client has the headers.
    pub fn can_strike(self, step: Option<Step>, has_headers: bool) -> bool {
        use Outage::*;
        let Self::Outage(outage) = self else {
            return matches!(step, Some(Step::Start | Step::Reply(_)));
        };
        let Some(step) = step else { return matches!(outage, GoAwayOnConnect | Down) };
        match outage {
            GoAwayOnConnect => false,
            GoAway | RefusedStream => step == Step::Start,
            ProxyError | Silence => !has_headers && !matches!(step, Step::Reply(_)),
            Overloaded => matches!(step, Step::Start | Step::Reply(1)),
            EarlyEnd => matches!(step, Step::Headers | Step::Reply(_)),
            Unavailable | Disconnect | ConnectionReset | ResetStream | NoStatus | Down
            | DeadConnection => true,
        }
    }

    /// Its place in the order in which they are tried.
    pub fn rank(self) -> usize {
        if let Self::Outage(outage) = self { outage as usize } else { Outage::ALL.len() }
    }

    fn unnumbered() -> impl Iterator<Item = Self> {
        let codes = (1..=Code::Unauthenticated as i32).map(Code::from);
        Outage::ALL
            .map(Self::Outage)
            .into_iter()
            .chain(codes.map(|code| Self::Status { code, number: 1 }))
    }

    pub fn names() -> impl Iterator<Item = String> {
        Self::unnumbered().map(|kind| kind.to_string())
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Outage(outage) => write!(f, "{outage:?}"),
            Self::Status { code, number: 1 } => write!(f, "{code:?}"),
            Self::Status { code, number } => write!(f, "{code:?}#{number}"),
        }
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let number = name.split_once('#').and_then(|(_, number)| number.parse().ok()).unwrap_or(1);
        let numbered = |kind| match kind {
            Self::Status { code, .. } => Self::Status { code, number },
            outage => outage,
        };
        Self::unnumbered().map(numbered).find(|kind| kind.to_string() == name).ok_or_else(|| {
            format!("the nearest outage is {}", nearest(name, Self::names()).unwrap_or_default())
        })
    }
}

/// Those of `with_status`. They must not cost a `Sweep` its unwind safety.
#[derive(Debug, Clone, Default)]
pub(super) struct Statuses(Vec<(Kind, Arc<AssertUnwindSafe<Status>>)>);

impl Statuses {
    pub fn add(&mut self, status: Status) {
        let code = status.code();
        let earlier = self.0.iter().filter(|(_, known)| known.code() == code).count();
        // An outage has that name already.
        let number = earlier + if code == Code::Unavailable { 2 } else { 1 };
        self.0.push((Kind::Status { code, number }, Arc::new(AssertUnwindSafe(status))));
    }

    pub fn kinds(&self) -> impl Iterator<Item = Kind> {
        self.0.iter().map(|(kind, _)| *kind)
    }

    /// What `kind` does to a call.
    pub fn disruption(&self, kind: Kind, has_headers: bool) -> Disruption {
        let Kind::Outage(outage) = kind else {
            let own = self.0.iter().find(|(known, _)| *known == kind);
            return Disruption::End(own.expect("a plan is checked before it runs").1.0.clone());
        };
        let cause = || Arc::from(BY_THE_SWEEP);
        let page = Bytes::from_static(b"<html><body>502 Bad Gateway</body></html>");
        let fault = match outage {
            Outage::Silence => return Disruption::Silence,
            Outage::Unavailable => {
                return Disruption::End(Status::unavailable("the server is unavailable"));
            }
            Outage::Overloaded => {
                return Disruption::End(Status::unavailable("the server is overloaded"));
            }
            Outage::EarlyEnd => return Disruption::End(Status::ok("")),
            Outage::Disconnect | Outage::Down => FaultKind::Disconnect(cause()),
            Outage::ConnectionReset => FaultKind::ConnectionReset(cause()),
            Outage::DeadConnection => FaultKind::DeadConnection(cause()),
            Outage::GoAway | Outage::GoAwayOnConnect => {
                FaultKind::GoAway(Reason::NO_ERROR.into(), cause())
            }
            Outage::RefusedStream => FaultKind::Reset(Reason::REFUSED_STREAM.into()),
            Outage::ProxyError if !has_headers => {
                FaultKind::Body(Some(StatusCode::BAD_GATEWAY), page)
            }
            // In real time the headers may come sooner than in the last run. nginx then resets too.
            Outage::ResetStream | Outage::ProxyError => {
                FaultKind::Reset(Reason::INTERNAL_ERROR.into())
            }
            Outage::NoStatus => FaultKind::Body(None, Bytes::new()),
        };
        Disruption::End(fault.into_status())
    }
}

/// What the client makes of `disruption`. `None` if it is told nothing.
pub(super) fn client_status(disruption: &Disruption, has_headers: bool) -> Option<Status> {
    match disruption {
        Disruption::End(status) if !FaultKind::is_never_noticed(status) => Some(
            FaultKind::of(status)
                .map_or_else(|| status.clone(), |fault| fault.client_status(has_headers)),
        ),
        Disruption::End(_) | Disruption::Silence => None,
    }
}
