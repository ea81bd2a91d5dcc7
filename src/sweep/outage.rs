//! Each outage's one home: where it strikes, what it does, how long it lasts, what it excuses, and how it
//! is worded.

use h2::Reason;
use http::StatusCode;
use prost::bytes::Bytes;
use tonic::Status;

use super::spec::{AtConnections, CAUSE, Evidence, Hit, Lasting, Length, Reach, Spec};
use crate::call::FaultKind;
use crate::hook::{Disruption, Step};
use crate::text::counted;

/// Declares the enum together with the list of its variants, so that none can be left out of a sweep.
macro_rules! outages {
    ($(#[$docs:meta])* pub enum Outage { $($(#[$variant_docs:meta])* $variant:ident,)+ }) => {
        $(#[$docs])*
        pub enum Outage {
            $($(#[$variant_docs])* $variant,)+
        }

        impl Outage {
            /// They are tried in this order.
            pub(super) const ALL: &[Self] = &[$(Self::$variant),+];
        }
    };
}

outages! {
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
        /// The stream is reset with `REFUSED_STREAM`, and never reaches the server.
        RefusedStream,
        /// The stream is reset with `INTERNAL_ERROR`.
        ResetStream,
        /// A proxy answers with its page for 502 Bad Gateway, in place of the headers.
        ProxyError,
        /// The response ends with no status.
        NoStatus,
        /// No response ever comes. It is not tried on an RPC with a stream of replies, or while a call's
        /// upload is open, since a healthy server is quiet there too.
        Silence,
        /// Every connection is cut, and new ones are refused for 30 seconds. The test may return `Err`.
        Down,
        /// The connection carries nothing more and is never closed, as with
        /// [`Fault::dead_connection`](crate::Fault::dead_connection).
        DeadConnection,
        /// For 30 seconds calls end with `Unavailable`: all at their start, or the streams of one RPC
        /// before their first reply. The test may return `Err`.
        Overloaded,
        /// A stream of replies that would not have ended does so with `OK`, as when its server shuts down.
        EarlyEnd,
        /// The test's URLs refuse connections for their first 30 seconds, so an eager `connect()` fails.
        /// The test may return `Err`.
        NotUpYet,
        /// For 30 seconds each call gets a proxy's error page, which tonic reports as `Internal`. The
        /// test may return `Err`.
        ProxyDown,
        /// The server that has the call or the connection stops for good. It is tried only on a server
        /// that is marked [`as_replica`](crate::MockServer::as_replica), while another such is running.
        ReplicaLost,
    }
}

const WAIT_BETWEEN_ATTEMPTS: &str = "wait between attempts, and longer each time";

impl Outage {
    /// Whether `Sweep::new` tries it. That never changes, so that no upgrade fails such a sweep.
    pub(super) fn is_basic(self) -> bool {
        self as usize <= Self::Down as usize
    }

    pub(super) fn spec(self) -> Spec {
        match self {
            Self::Unavailable => Spec::momentary(
                any_step,
                |_| Disruption::End(Status::unavailable("the server is unavailable")),
                "the status Unavailable came",
            ),
            Self::Disconnect => Spec::momentary(
                any_step,
                |_| fault(FaultKind::Disconnect(CAUSE.into())),
                "the connection closed",
            ),
            Self::ConnectionReset => {
                Spec::momentary(any_step, connection_reset, "the connection was reset")
            }
            Self::GoAway => Spec::momentary(
                the_start,
                |_| fault(FaultKind::GoAway(Reason::NO_ERROR.into(), CAUSE.into())),
                "a GOAWAY crossed the call",
            ),
            Self::GoAwayOnConnect => Spec {
                at_connections: Some(AtConnections::GoAway),
                ..Spec::before_any_call("a GOAWAY came")
            },
            Self::RefusedStream => Spec::momentary(
                the_start,
                |_| fault(FaultKind::Reset(Reason::REFUSED_STREAM.into())),
                "the stream was refused",
            ),
            Self::ResetStream => Spec::momentary(any_step, stream_reset, "the stream was reset"),
            Self::ProxyError => Spec {
                suits: |point| !point.has_headers,
                ..Spec::momentary(before_any_reply, proxys_page, "a proxy sent its error page")
            },
            Self::NoStatus => Spec::momentary(
                any_step,
                |_| fault(FaultKind::Body(None, Bytes::new())),
                "the response ended with no status",
            ),
            Self::Silence => Spec {
                suits: |point| {
                    !point.has_headers && !point.streams_replies && !point.is_upload_open
                },
                needs_a_long_wait: true,
                ..Spec::momentary(
                    before_any_reply,
                    |_| Disruption::Silence,
                    "the server fell silent",
                )
            },
            Self::Down => Spec {
                at_connections: Some(AtConnections::Refuse),
                lasting: Some(Lasting {
                    reach: Reach::Servers,
                    length: Length::Brief,
                    state: "the server was down",
                    storm_remedy: WAIT_BETWEEN_ATTEMPTS,
                }),
                lets_the_client_give_up: true,
                ..Spec::momentary(any_step, connection_reset, "the server went down")
            },
            Self::DeadConnection => Spec {
                needs_a_long_wait: true,
                remedy: remedy_for_a_dead_connection,
                ..Spec::momentary(
                    any_step,
                    |_| fault(FaultKind::DeadConnection(CAUSE.into())),
                    "the connection died",
                )
            },
            Self::Overloaded => Spec {
                suits: |point| point.step == Some(Step::Start) || point.streams_replies,
                lasting: Some(Lasting {
                    reach: Reach::CallsOrItsStreams,
                    length: Length::EnoughForAStorm,
                    state: "the server was overloaded",
                    storm_remedy: "wait between attempts, also when a stream has opened and then failed",
                }),
                lets_the_client_give_up: true,
                ..Spec::momentary(
                    |step| matches!(step, Step::Start | Step::Reply(1)),
                    |_| Disruption::End(Status::unavailable("the server is overloaded")),
                    "the server became overloaded",
                )
            },
            Self::EarlyEnd => Spec {
                suits: |point| point.streams_replies && point.never_ends,
                remedy: |_| {
                    let remedy = "a server that shuts down ends its streams with OK; on a stream that \
                        never ends by itself, `Ok(None)` needs a new call, as an error does";
                    Some(remedy.to_owned())
                },
                ..Spec::momentary(
                    |step| matches!(step, Step::Headers | Step::Reply(_) | Step::Idle),
                    |_| Disruption::End(Status::ok("")),
                    "the stream ended with OK",
                )
            },
            Self::NotUpYet => Spec {
                at_startup: true,
                lasting: Some(Lasting {
                    reach: Reach::Sockets,
                    length: Length::Brief,
                    state: "the server was not up yet",
                    storm_remedy: WAIT_BETWEEN_ATTEMPTS,
                }),
                lets_the_client_give_up: true,
                remedy: |_| {
                    let remedy = "a client may start before its server; use `connect_lazy()`, or retry \
                        `connect()` with a pause, or return its error";
                    Some(remedy.to_owned())
                },
                ..Spec::before_any_call("the server was not up yet")
            },
            Self::ProxyDown => Spec {
                lasting: Some(Lasting {
                    reach: Reach::Calls,
                    length: Length::EnoughForAStorm,
                    state: "a proxy answered in the server's place",
                    storm_remedy: WAIT_BETWEEN_ATTEMPTS,
                }),
                lets_the_client_give_up: true,
                remedy: |_| {
                    let remedy = "tonic reports a proxy's error page as `Internal`, not `Unavailable`; \
                        after any error, either wait before the next attempt or return it";
                    Some(remedy.to_owned())
                },
                ..Spec::momentary(the_start, proxys_page, "a proxy began to send its error page")
            },
            Self::ReplicaLost => Spec {
                at_connections: Some(AtConnections::Refuse),
                suits: |point| point.has_another_replica,
                lasting: Some(Lasting {
                    reach: Reach::ItsServer,
                    length: Length::ForGood,
                    state: "its replica was gone",
                    storm_remedy: WAIT_BETWEEN_ATTEMPTS,
                }),
                remedy: |_| {
                    let remedy = "that replica never comes back, and another is running; after an \
                        error, make the next attempt on another node";
                    Some(remedy.to_owned())
                },
                ..Spec::momentary(any_step, connection_reset, "the replica stopped for good")
            },
        }
    }
}

/// The outage of `Sweep::with_status`.
pub(super) fn own_status() -> Spec {
    Spec {
        suits: |point| point.step == Some(Step::Start) || point.streams_replies,
        remedy: |evidence| {
            let code = evidence.own_status?.code();
            Some(format!(
                "the service may answer any call with {code:?}; do what that asks for, such as a new \
                 login, and call again"
            ))
        },
        ..Spec::momentary(
            |step| matches!(step, Step::Start | Step::Reply(_) | Step::Idle),
            with_own_status,
            "the service's own status came",
        )
    }
}

/// The outage of `Sweep::with_lasting_status`.
pub(super) fn lasting_status() -> Spec {
    Spec {
        lasting: Some(Lasting {
            reach: Reach::ItsRpc,
            length: Length::ForGood,
            state: "each call got the same status",
            storm_remedy: WAIT_BETWEEN_ATTEMPTS,
        }),
        lets_the_client_give_up: true,
        remedy: |evidence| {
            let code = evidence.own_status?.code();
            Some(format!(
                "each later call of that RPC gets {code:?} too; do not retry that code, or limit the \
                 attempts, and return the error"
            ))
        },
        ..Spec::momentary(the_start, with_own_status, "the service's own status came for good")
    }
}

fn any_step(_: Step) -> bool {
    true
}

fn the_start(step: Step) -> bool {
    step == Step::Start
}

fn before_any_reply(step: Step) -> bool {
    !matches!(step, Step::Reply(_) | Step::Idle)
}

fn fault(kind: FaultKind) -> Disruption {
    Disruption::End(kind.into_status())
}

fn connection_reset(_: &Hit<'_>) -> Disruption {
    fault(FaultKind::ConnectionReset(CAUSE.into()))
}

fn stream_reset(_: &Hit<'_>) -> Disruption {
    fault(FaultKind::Reset(Reason::INTERNAL_ERROR.into()))
}

fn proxys_page(hit: &Hit<'_>) -> Disruption {
    // In real time the headers may come sooner than in the last run. nginx then resets the stream too.
    if hit.has_headers {
        return stream_reset(hit);
    }
    let page = Bytes::from_static(b"<html><body>502 Bad Gateway</body></html>");
    fault(FaultKind::Body(Some(StatusCode::BAD_GATEWAY), page))
}

fn with_own_status(hit: &Hit<'_>) -> Disruption {
    Disruption::End(hit.own_status.expect("a plan is checked before it runs").clone())
}

/// The server cannot see whether a client has a keep-alive, only whether a ping has come.
fn remedy_for_a_dead_connection(evidence: &Evidence<'_>) -> Option<String> {
    let lost = evidence.lost;
    let fact = match lost.calls {
        _ if lost.pings > 0 => return None,
        0 if evidence.has_hung && evidence.has_an_unanswered_call => {
            "the client neither pinged the dead connection nor closed it".to_owned()
        }
        0 => return None,
        calls => {
            format!("{} went to the dead connection, and no ping did", counted(calls, "later call"))
        }
    };
    Some(format!(
        "{fact}; if the client has no keep-alive, set `http2_keep_alive_interval` on its `Endpoint`, or \
         make a new channel after a timeout"
    ))
}
