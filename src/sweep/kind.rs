//! What strikes at a point: one of our outages, or a status of the service's own.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::str::FromStr;
use std::sync::Arc;

use tonic::{Code, Status};

use super::outage::{self, Outage};
use super::spec::Spec;
use crate::text::nearest;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Outage(Outage),
    /// It is named by its code, and from the second of that name on by a number too.
    Status {
        code: Code,
        span: Span,
        number: usize,
    },
}

/// How long the service gives its own status.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Span {
    Once,
    Lasting,
}

impl Kind {
    pub fn spec(self) -> Spec {
        match self {
            Self::Outage(outage) => outage.spec(),
            Self::Status { span: Span::Once, .. } => outage::own_status(),
            Self::Status { span: Span::Lasting, .. } => outage::lasting_status(),
        }
    }

    /// Its place in the order in which kinds are tried.
    pub fn rank(self) -> usize {
        if let Self::Outage(outage) = self { outage as usize } else { Outage::ALL.len() }
    }

    fn unnumbered() -> impl Iterator<Item = Self> {
        let statuses = [Span::Once, Span::Lasting].into_iter().flat_map(|span| {
            let codes = (1..=Code::Unauthenticated as i32).map(Code::from);
            codes.map(move |code| Self::Status { code, span, number: 1 })
        });
        Outage::ALL.iter().copied().map(Self::Outage).chain(statuses)
    }

    pub fn names() -> impl Iterator<Item = String> {
        Self::unnumbered().map(|kind| kind.to_string())
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Outage(outage) => write!(f, "{outage:?}"),
            Self::Status { code, span, number } => {
                let prefix = if span == Span::Lasting { "Lasting" } else { "" };
                write!(f, "{prefix}{code:?}")?;
                if number > 1 { write!(f, "#{number}") } else { Ok(()) }
            }
        }
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let number = name.split_once('#').and_then(|(_, number)| number.parse().ok()).unwrap_or(1);
        let numbered = |kind| match kind {
            Self::Status { code, span, .. } => Self::Status { code, span, number },
            outage => outage,
        };
        Self::unnumbered().map(numbered).find(|kind| kind.to_string() == name).ok_or_else(|| {
            format!("the nearest outage is {}", nearest(name, Self::names()).unwrap_or_default())
        })
    }
}

/// The statuses that a test has given its sweep. They must not cost a `Sweep` its unwind safety.
#[derive(Debug, Clone, Default)]
pub(super) struct Statuses(Vec<(Kind, Arc<AssertUnwindSafe<Status>>)>);

impl Statuses {
    pub fn add(&mut self, status: Status, span: Span) {
        let code = status.code();
        // An outage has the name `Unavailable` already.
        let first = if (code, span) == (Code::Unavailable, Span::Once) { 2 } else { 1 };
        let is_alike = |kind: &Kind| {
            matches!(kind, Kind::Status { code: its_code, span: its_span, .. }
                if *its_code == code && *its_span == span)
        };
        let number = first + self.kinds().filter(is_alike).count();
        self.0.push((Kind::Status { code, span, number }, Arc::new(AssertUnwindSafe(status))));
    }

    pub fn kinds(&self) -> impl Iterator<Item = Kind> {
        self.0.iter().map(|(kind, _)| *kind)
    }

    pub fn get(&self, kind: Kind) -> Option<&Status> {
        self.0.iter().find(|(known, _)| *known == kind).map(|(_, status)| &status.0)
    }
}
