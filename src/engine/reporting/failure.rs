//! Every kind of failure, and the one place where each is put into words.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use protomock_match::__private::SecretNames;

use crate::engine::rule::{Call, NodeId, RpcName, Site};
use crate::engine::times::Count;
use crate::text::{flattened, indented, one_line};

const PANIC_LINES: usize = 12;
pub(crate) const UNDECIDED: &str = "a `with` or `with_first` is still waiting for the client to close its request stream, or to send the first message";

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Failure {
    Unexpected {
        rpc: RpcName,
        /// It is `None` past the limit of failures, where one is only counted.
        call: Option<CallSnapshot>,
        candidates: Vec<Candidate>,
        more: usize,
        remedy: Option<String>,
    },
    Forbidden {
        rpc: RpcName,
        site: Site,
        call: CallSnapshot,
    },
    Missing {
        rpc: RpcName,
        site: Site,
        allowed: Count,
        calls: usize,
        details: Vec<String>,
    },
    NoReply {
        rpc: RpcName,
        site: Site,
    },
    Panicked {
        rpc: RpcName,
        site: Site,
        part: &'static str,
        message: String,
    },
    Script {
        rpc: RpcName,
        site: Site,
        /// The step at which the call went wrong, unless it is only still waiting.
        step: Option<Site>,
        lines: Vec<String>,
        /// What led up to it.
        before: Vec<String>,
        /// Whether a message is missing, and not wrong.
        is_unfinished: bool,
    },
    Undecided {
        rpc: RpcName,
    },
    /// A call lacks what the controller requires of all.
    Lacking {
        rpc: RpcName,
        site: Site,
        lines: Vec<String>,
    },
    /// The requirement at `site` names a service or an RPC that has no mock.
    UnknownScope {
        scope: Arc<str>,
        site: Site,
        nearest: Option<String>,
    },
    /// A real service, or its client, no longer does what the recording at `site` says.
    Drifted {
        rpc: RpcName,
        site: Site,
        lines: Vec<String>,
    },
    Unsaved {
        file: &'static str,
        cause: String,
    },
    OutOfTime {
        limit: Duration,
        waiting_for: Vec<String>,
    },
    /// The controller was verified before a closure of the test's had seen the call.
    Unchecked {
        rpc: RpcName,
        site: Site,
        cause: String,
    },
    /// Each call that an expectation took was ended, by `cause`, before its closure could run.
    NeverRan {
        rpc: RpcName,
        site: Site,
        cause: String,
    },
    /// A call that could not be put to the expectations, or not be answered.
    Unserved {
        rpc: String,
        cause: String,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Candidate {
    pub id: NodeId,
    pub site: Site,
    pub is_stub: bool,
    pub miss: Miss,
    /// There is at least one.
    pub reasons: Vec<String>,
}

/// Why a candidate has not taken a call.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Miss {
    Mismatch,
    /// The call matches, but the candidate had taken all the calls that it allows.
    Repeated,
    /// The call matches, but came too early or too late.
    OutOfOrder,
}

/// The one line that the caller of a failed call gets.
pub(crate) struct Rejection(pub String);

impl Rejection {
    pub const PREFIX: &str = "protomock: ";

    pub(in crate::engine) fn too_late(rpc: RpcName, cause: &str) -> Self {
        Self(format!("{}{rpc} cannot be answered, because {cause}", Self::PREFIX))
    }
}

impl Failure {
    pub(in crate::engine) fn rejection(&self) -> Rejection {
        let reason = match self {
            Self::Unexpected { candidates, .. } => candidates.first().map(Candidate::summary),
            Self::Forbidden { site, .. } => Some(format!("never() at {}", site)),
            Self::Panicked { message, .. } => Some(one_line(message)),
            Self::Script { lines, .. } | Self::Lacking { lines, .. } => {
                Some(flattened(&lines.join("\n")))
            }
            Self::Unserved { cause, .. } => Some(one_line(cause)),
            Self::Missing { .. }
            | Self::NoReply { .. }
            | Self::Undecided { .. }
            | Self::OutOfTime { .. }
            | Self::UnknownScope { .. }
            | Self::Drifted { .. }
            | Self::Unsaved { .. }
            | Self::NeverRan { .. }
            | Self::Unchecked { .. } => None,
        };
        let reason = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
        Rejection(format!("{}{}{reason}", Rejection::PREFIX, self.headline()))
    }

    /// The line of the test, or of its recording, that it is about.
    #[cfg(feature = "transport")]
    pub fn site(&self) -> Option<Site> {
        match self {
            Self::Unexpected { candidates, .. } => Some(candidates.first()?.site),
            Self::Script { site, step, .. } => Some(step.unwrap_or(*site)),
            Self::Forbidden { site, .. }
            | Self::Missing { site, .. }
            | Self::NoReply { site, .. }
            | Self::Panicked { site, .. }
            | Self::Lacking { site, .. }
            | Self::UnknownScope { site, .. }
            | Self::Drifted { site, .. }
            | Self::Unchecked { site, .. }
            | Self::NeverRan { site, .. } => Some(*site),
            Self::Undecided { .. }
            | Self::Unsaved { .. }
            | Self::OutOfTime { .. }
            | Self::Unserved { .. } => None,
        }
    }

    /// The RPC that it is about, as `service/method`.
    #[cfg(feature = "transport")]
    pub fn rpc(&self) -> Option<String> {
        match self {
            Self::Unexpected { rpc, .. }
            | Self::Forbidden { rpc, .. }
            | Self::Missing { rpc, .. }
            | Self::NoReply { rpc, .. }
            | Self::Panicked { rpc, .. }
            | Self::Script { rpc, .. }
            | Self::Undecided { rpc }
            | Self::Lacking { rpc, .. }
            | Self::Drifted { rpc, .. }
            | Self::Unchecked { rpc, .. }
            | Self::NeverRan { rpc, .. } => Some(rpc.to_string()),
            Self::Unserved { rpc, .. } => Some(rpc.clone()),
            Self::UnknownScope { .. } | Self::Unsaved { .. } | Self::OutOfTime { .. } => None,
        }
    }

    /// Whether it says only that something has not happened, as is natural in a test that stops early.
    #[cfg(feature = "transport")]
    pub fn is_an_omission(&self) -> bool {
        matches!(
            self,
            Self::Missing { .. }
                | Self::NeverRan { .. }
                | Self::Undecided { .. }
                | Self::Unchecked { .. }
                | Self::UnknownScope { .. }
                | Self::Script { is_unfinished: true, .. }
        )
    }

    pub fn headline(&self) -> String {
        match self {
            Self::Unexpected { rpc, .. } => format!("unexpected call to {rpc}"),
            Self::Forbidden { rpc, .. } => format!("forbidden call to {rpc}"),
            Self::Missing { rpc, .. } => format!("missing call to {rpc}"),
            Self::NoReply { rpc, .. } => format!("no reply was set for {rpc}"),
            Self::Panicked { rpc, part, .. } => format!("{part} panicked in a call to {rpc}"),
            Self::Script { rpc, .. } => format!("a call to {rpc} did not follow its script"),
            Self::Undecided { rpc } => format!("unfinished upload to {rpc}"),
            Self::Lacking { rpc, .. } => format!("a call to {rpc} lacks required metadata"),
            Self::UnknownScope { scope, .. } => {
                format!("metadata is required of {scope}, which has no mock")
            }
            Self::Drifted { rpc, .. } => format!("a call to {rpc} has drifted from its recording"),
            Self::Unsaved { file, .. } => format!("cannot save the recording {}", one_line(file)),
            Self::OutOfTime { limit, .. } => format!("the time limit of {limit:?} has passed"),
            Self::Unchecked { rpc, .. } => format!("a call to {rpc} was not checked to its end"),
            Self::NeverRan { rpc, .. } => format!("no call to {rpc} was checked"),
            Self::Unserved { rpc, .. } => format!("cannot serve a call to {}", one_line(rpc)),
        }
    }

    pub(in crate::engine) fn closest_candidate(&self) -> Option<NodeId> {
        match self {
            Self::Unexpected { candidates, .. } => Some(candidates.first()?.id),
            _ => None,
        }
    }

    pub(in crate::engine) fn call(&self) -> Option<(RpcName, &CallSnapshot)> {
        match self {
            Self::Unexpected { rpc, call, .. } => Some((*rpc, call.as_ref()?)),
            Self::Forbidden { rpc, call, .. } => Some((*rpc, call)),
            _ => None,
        }
    }

    /// What follows the headline and the [`call`](Self::call).
    pub(in crate::engine) fn body(&self) -> Vec<String> {
        let under = |site: &Site, lines: Vec<String>| {
            let heading = format!("expectation at {}:", site);
            [heading].into_iter().chain(indented(lines)).collect()
        };
        match self {
            Self::Unexpected { candidates, more, remedy, .. } => {
                let mut lines = candidate_lines(candidates, *more);
                if !candidates.is_empty() && remedy.is_some() {
                    lines.push(String::new());
                }
                lines.into_iter().chain(remedy.clone()).collect()
            }
            Self::Forbidden { site, .. } => {
                vec![String::new(), format!("it matches the never() at {}", site)]
            }
            Self::Missing { site, allowed, calls, details, .. } => {
                under(site, [&[format!("expected {allowed}, got {calls}")], &details[..]].concat())
            }
            Self::NoReply { site, .. } => under(
                site,
                vec!["end it with a reply, such as `returns(..)`, or with `never()`".into()],
            ),
            Self::Panicked { site, message, .. } => {
                under(site, message.lines().take(PANIC_LINES).map(one_line).collect())
            }
            Self::Script { site, lines, before, .. } => under(site, [&lines[..], before].concat()),
            Self::Undecided { .. } => vec![UNDECIDED.to_owned()],
            Self::Lacking { site, lines, .. } => {
                [vec![format!("required at {site}:")], indented(lines)].concat()
            }
            Self::UnknownScope { site, nearest, .. } => {
                let guess = nearest.as_ref().map(|name| format!(" (the nearest is {name})"));
                let guess = guess.unwrap_or_default();
                vec![
                    format!("required at {site}:"),
                    format!("  it has checked nothing; correct the name{guess}, or make the mock"),
                ]
            }
            Self::Drifted { site, lines, .. } => {
                [vec![format!("recorded at {site}:")], indented(lines)].concat()
            }
            Self::OutOfTime { waiting_for, .. } => waiting_for.clone(),
            Self::Unchecked { site, cause, .. } => under(site, vec![cause.clone()]),
            Self::NeverRan { site, cause, .. } => under(
                site,
                vec![
                    format!(
                        "it took a call, which ended before its checks could run: {}",
                        one_line(cause)
                    ),
                    "allow a retry with `times(1..)`, or use a stub if the client may give up"
                        .into(),
                ],
            ),
            Self::Unserved { cause, .. } | Self::Unsaved { cause, .. } => vec![one_line(cause)],
        }
    }
}

impl Candidate {
    fn summary(&self) -> String {
        format!("{}: {}", self.site, flattened(&self.reasons[0]))
    }
}

fn candidate_lines(candidates: &[Candidate], more: usize) -> Vec<String> {
    let Some((closest, others)) = candidates.split_first() else {
        return vec![String::new(), "no expectation or stub is set for this RPC".into()];
    };
    let noun = if closest.is_stub { "stub" } else { "expectation" };
    let mut lines = vec![String::new(), format!("closest {noun}, at {}:", closest.site)];
    lines.extend(indented(&closest.reasons));
    if !others.is_empty() {
        lines.extend([String::new(), "also tried:".into()]);
        lines.extend(indented(others.iter().map(Candidate::summary)));
        if more > 0 {
            lines.push(format!("  .. and {more} more"));
        }
    }
    lines
}

/// A call in a report. The call itself is kept, since two that differ may print alike: a long one is
/// cut, and secrets are hidden.
#[derive(Clone)]
pub(crate) struct CallSnapshot {
    pub(in crate::engine) lines: Vec<String>,
    /// The names that its controller hides. A report may be printed after the controller has ended.
    secrets: Option<SecretNames>,
    /// Only ever read.
    call: Arc<AssertUnwindSafe<Arc<dyn Call>>>,
}

impl CallSnapshot {
    pub(in crate::engine) fn new(call: &Arc<dyn Call>) -> Self {
        Self {
            lines: call.describe(),
            secrets: SecretNames::in_force(),
            call: Arc::new(AssertUnwindSafe(call.clone())),
        }
    }

    /// Returns `None` if the two do not print alike.
    pub(in crate::engine) fn contrast(&self, earlier: &Self) -> Option<Vec<String>> {
        let _secrets = SecretNames::enter(self.secrets.as_ref());
        (self.lines == earlier.lines).then(|| self.call.contrast(&*earlier.call.0))
    }
}

impl PartialEq for CallSnapshot {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.call, &other.call) || self.contrast(other).is_some_and(|c| c.is_empty())
    }
}

impl fmt::Debug for CallSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines.fmt(f)
    }
}
