//! Which outages one run has, and where. As text: `Disconnect at shop.Shop/Place#1 reply 2`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::kind::Kind;
use crate::hook::Step;
use crate::text::one_line;

/// A place in a run at which an outage can strike. Connections and calls count from 1.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Point {
    /// The test opens its first socket.
    Startup,
    Connection(usize),
    Call {
        rpc: Arc<str>,
        number: usize,
        step: Step,
    },
}

impl Point {
    pub fn step(&self) -> Option<Step> {
        match self {
            Self::Startup | Self::Connection(_) => None,
            Self::Call { step, .. } => Some(*step),
        }
    }

    /// Its name without the step.
    pub fn owner(&self) -> String {
        match self {
            Self::Startup => "startup".to_owned(),
            Self::Connection(number) => format!("connection#{number}"),
            Self::Call { rpc, number, .. } => format!("{rpc}#{number}"),
        }
    }

    /// Whether a real outage of this kind can come here.
    pub fn admits(&self, kind: Kind) -> bool {
        let spec = kind.spec();
        match self {
            Self::Startup => spec.at_startup,
            Self::Connection(_) => spec.at_connections.is_some(),
            Self::Call { step, .. } => spec.at_calls.is_some_and(|calls| (calls.steps)(*step)),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Injection {
    pub kind: Kind,
    pub point: Point,
    /// For the step `idle`, how many replies come before it. Only a run without this outage shows
    /// which reply is the last, so a plan's text does not have it.
    pub replies_before_idle: Option<usize>,
}

/// The outages of a run, in the order in which they strike.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Plan(pub Vec<Injection>);

impl Plan {
    pub fn prefix(&self, outages: usize) -> Self {
        Self(self.0[..outages].to_vec())
    }

    /// The call that makes a sweep run it alone.
    pub fn as_only(&self) -> String {
        format!(".only(\"{self}\")")
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start => f.write_str("start"),
            Self::Request(message) => write!(f, "request {message}"),
            Self::Headers => f.write_str("headers"),
            Self::Reply(message) => write!(f, "reply {message}"),
            Self::Idle => f.write_str("idle"),
            Self::Status => f.write_str("status"),
        }
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.owner())?;
        self.step().map_or(Ok(()), |step| write!(f, " {step}"))
    }
}

impl fmt::Display for Injection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.kind, self.point)
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.0.iter().map(Injection::to_string)).join(", "))
    }
}

impl FromStr for Plan {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let injections = text.split(',').map(str::parse).collect::<Result<_, _>>();
        injections.map(Self).map_err(|cause| {
            format!(
                "{:?} is not a plan: {cause}; copy one from a sweep's report, such as \
                 \"Disconnect at shop.Shop/Place#1 reply 1\"",
                one_line(text)
            )
        })
    }
}

impl FromStr for Injection {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let words: Vec<&str> = text.split_whitespace().collect();
        let [name, "at", place, step @ ..] = &words[..] else {
            return Err("each part names an outage, then `at`, then a point".to_owned());
        };
        let kind: Kind = name.parse()?;
        let point = parse_point(place, step).ok_or("its point is malformed")?;
        if !point.admits(kind) {
            return Err(format!("no real {kind} comes at that point"));
        }
        Ok(Self { kind, point, replies_before_idle: None })
    }
}

fn parse_point(place: &str, step: &[&str]) -> Option<Point> {
    let count = |text: &str| text.parse::<usize>().ok().filter(|count| *count > 0);
    if place == "startup" && step.is_empty() {
        return Some(Point::Startup);
    }
    let (name, number) = place.rsplit_once('#')?;
    let step = match step {
        [] if name == "connection" => return count(number).map(Point::Connection),
        ["start"] => Step::Start,
        ["request", message] => Step::Request(count(message)?),
        ["headers"] => Step::Headers,
        ["reply", message] => Step::Reply(count(message)?),
        ["idle"] => Step::Idle,
        ["status"] => Step::Status,
        _ => return None,
    };
    Some(Point::Call { rpc: name.into(), number: count(number)?, step })
}
