//! Every kind of failure, and the one place where each is put into words.

use std::error::Error;
use std::fmt;

use super::names::{NodeId, RpcName, Site};
use super::times::Count;
use crate::text::{counted, file_and_line, one_line};

const PANIC_LINES: usize = 12;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Failure {
    Unexpected {
        rpc: RpcName,
        call: Vec<String>,
        candidates: Vec<Candidate>,
        more: usize,
    },
    Forbidden {
        rpc: RpcName,
        site: Site,
        call: Vec<String>,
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
        lines: Vec<String>,
    },
    Undecided {
        rpc: RpcName,
    },
    /// A closure of the test's was still owed a run.
    Unchecked {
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
    /// At least one.
    pub reasons: Vec<String>,
}

/// The one line that the caller of a failed call gets.
pub(crate) struct Refusal(pub String);

impl Refusal {
    pub const PREFIX: &str = "protomock: ";

    pub fn after_the_end(rpc: RpcName) -> Self {
        Self(format!("{}{rpc} cannot be answered, because its controller has ended", Self::PREFIX))
    }
}

impl Failure {
    pub(super) fn refusal(&self) -> Refusal {
        let reason = match self {
            Self::Unexpected { candidates, .. } => candidates.first().map(Candidate::summary),
            Self::Forbidden { site, .. } => Some(format!("never() at {}", file_and_line(site))),
            Self::Panicked { message, .. } => Some(one_line(message)),
            Self::Script { lines, .. } => Some(lines.join(" ")),
            Self::Unserved { cause, .. } => Some(one_line(cause)),
            Self::Missing { .. }
            | Self::NoReply { .. }
            | Self::Undecided { .. }
            | Self::Unchecked { .. } => None,
        };
        let reason = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
        Refusal(format!("{}{}{reason}", Refusal::PREFIX, self.headline()))
    }

    fn headline(&self) -> String {
        match self {
            Self::Unexpected { rpc, .. } => format!("unexpected call to {rpc}"),
            Self::Forbidden { rpc, .. } => format!("forbidden call to {rpc}"),
            Self::Missing { rpc, .. } => format!("missing call to {rpc}"),
            Self::NoReply { rpc, .. } => format!("no reply was set for {rpc}"),
            Self::Panicked { rpc, part, .. } => format!("{part} panicked in a call to {rpc}"),
            Self::Script { rpc, .. } => format!("a call to {rpc} did not follow its script"),
            Self::Undecided { rpc } => format!("unfinished upload to {rpc}"),
            Self::Unchecked { rpc, .. } => format!("a call to {rpc} was not checked to its end"),
            Self::Unserved { rpc, .. } => format!("cannot serve a call to {}", one_line(rpc)),
        }
    }

    fn body(&self) -> Vec<String> {
        let under = |site: Site, lines: Vec<String>| {
            let heading = format!("expectation at {}:", file_and_line(site));
            [heading].into_iter().chain(indented(lines)).collect()
        };
        match self {
            Self::Unexpected { call, candidates, more, .. } => {
                [call.clone(), candidate_lines(candidates, *more)].concat()
            }
            Self::Forbidden { site, call, .. } => {
                let rule = format!("it matches the never() at {}", file_and_line(site));
                call.iter().cloned().chain([String::new(), rule]).collect()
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
            Self::Script { site, lines, .. } => under(site, lines.clone()),
            Self::Undecided { .. } => {
                vec!["an expectation looks at its messages, and the client has not ended it".into()]
            }
            Self::Unchecked { site, cause, .. } => under(site, vec![cause.clone()]),
            Self::Unserved { cause, .. } => vec![one_line(cause)],
        }
    }
}

impl Candidate {
    fn summary(&self) -> String {
        format!("{}: {}", file_and_line(self.site), self.reasons[0])
    }
}

fn candidate_lines(candidates: &[Candidate], more: usize) -> Vec<String> {
    let Some((closest, others)) = candidates.split_first() else {
        return vec![String::new(), "no expectation or stub is set for this RPC".into()];
    };
    let noun = if closest.is_stub { "stub" } else { "expectation" };
    let mut lines =
        vec![String::new(), format!("closest {noun}, at {}:", file_and_line(closest.site))];
    lines.extend(indented(closest.reasons.clone()));
    if !others.is_empty() {
        lines.extend([String::new(), "also tried:".into()]);
        lines.extend(indented(others.iter().map(Candidate::summary)));
        lines.extend(indented((more > 0).then(|| format!(".. and {more} more"))));
    }
    lines
}

fn indented(lines: impl IntoIterator<Item = String>) -> impl Iterator<Item = String> {
    lines.into_iter().map(|line| if line.is_empty() { line } else { format!("  {line}") })
}

/// Failures in the order in which they came, with equal ones folded and a bounded number kept.
#[derive(Debug, Clone, Default)]
pub(super) struct Failures {
    kept: Vec<(Failure, usize)>,
    omitted: usize,
    /// The part of `omitted` that the next verification would find again.
    omitted_by_verifying: usize,
}

impl Failures {
    pub fn is_empty(&self) -> bool {
        self.kept.is_empty() && self.omitted == 0
    }

    pub fn has_room(&self, limit: usize) -> bool {
        self.kept.len() < limit
    }

    /// How many unexpected calls name `id` as their closest candidate.
    pub fn near_misses_of(&self, id: NodeId) -> usize {
        let is_near = |failure: &Failure| match failure {
            Failure::Unexpected { candidates, .. } => {
                candidates.first().is_some_and(|c| c.id == id)
            }
            _ => false,
        };
        self.kept.iter().filter(|(failure, _)| is_near(failure)).map(|(_, repeats)| repeats).sum()
    }

    /// Adds what a verification has found, unless an earlier one has found the same.
    pub fn merge(&mut self, found: Self, limit: usize) {
        let mut omitted = found.omitted;
        for (failure, repeats) in found.kept {
            let has_room = self.has_room(limit);
            match self.kept.iter_mut().find(|(kept, _)| *kept == failure) {
                Some((_, earlier)) => *earlier = repeats.max(*earlier),
                None if has_room => self.kept.push((failure, repeats)),
                None => omitted += repeats,
            }
        }
        self.omitted += omitted.saturating_sub(self.omitted_by_verifying);
        self.omitted_by_verifying = omitted.max(self.omitted_by_verifying);
    }

    pub fn add(&mut self, failure: Failure, limit: usize) {
        let has_room = self.has_room(limit);
        match self.kept.iter_mut().find(|(kept, _)| *kept == failure) {
            Some((_, repeats)) => *repeats += 1,
            None if has_room => self.kept.push((failure, 1)),
            None => self.omit(),
        }
    }

    pub fn omit(&mut self) {
        self.omitted += 1;
    }

    pub fn without(&self, shown: &Self) -> Self {
        let kept = self.kept.iter().filter(|entry| !shown.kept.contains(entry)).cloned().collect();
        Self { kept, omitted: self.omitted.saturating_sub(shown.omitted), ..*self }
    }

    pub fn into_result(self) -> Result<(), Report> {
        if self.is_empty() { Ok(()) } else { Err(Report(self)) }
    }
}

/// All that went wrong under one controller. `Display` and `Debug` both print it for a person.
///
/// ```
/// use protomock::{Controller, demo::*};
///
/// let ctrl = Controller::new();
/// MockGreeterClient::new(&ctrl).expect_say_hello().returns(HelloReply::default());
///
/// let report = ctrl.finish().unwrap_err();
/// assert!(report.to_string().starts_with("missing call to helloworld.Greeter/SayHello"));
/// ```
#[derive(Clone)]
pub struct Report(pub(super) Failures);

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sections = Vec::new();
        for (failure, repeats) in &self.0.kept {
            let repeats = if *repeats > 1 { format!(" ({repeats} times)") } else { String::new() };
            let lines = [failure.headline() + &repeats].into_iter().chain(indented(failure.body()));
            sections.push(lines.collect::<Vec<_>>().join("\n"));
        }
        if self.0.omitted > 0 {
            let omitted = counted(self.0.omitted, "more failure");
            sections.push(format!(".. and {omitted}; `Controller::with_failure_limit` shows more"));
        }
        f.write_str(&sections.join("\n\n"))
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Error for Report {}
