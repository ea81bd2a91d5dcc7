//! Which outages one run has, and where. As text: `Disconnect at shop.Shop/Place#1 reply 2`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::outage::{Kind, Outage};
use crate::hook::Step;
use crate::text::one_line;

/// A place in a run at which an outage can strike. Connections and calls count from 1.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Point {
    Connection(usize),
    Call { rpc: Arc<str>, number: usize, step: Step },
}

impl Point {
    pub fn step(&self) -> Option<Step> {
        match self {
            Self::Connection(_) => None,
            Self::Call { step, .. } => Some(*step),
        }
    }

    /// The name of its connection or its call.
    pub fn owner(&self) -> String {
        match self {
            Self::Connection(number) => format!("connection#{number}"),
            Self::Call { rpc, number, .. } => format!("{rpc}#{number}"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Injection {
    pub kind: Kind,
    pub point: Point,
}

/// In the order in which they strike.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Plan(pub Vec<Injection>);

impl Plan {
    /// Whether it has an outage that may outlast a right client's patience.
    pub fn lets_the_client_give_up(&self) -> bool {
        self.0.iter().any(|own| matches!(own.kind, Kind::Outage(Outage::Down | Outage::Overloaded)))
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
        if !kind.can_strike(point.step(), false) {
            return Err(format!("no real {kind} comes at that point"));
        }
        Ok(Self { kind, point })
    }
}

fn parse_point(place: &str, step: &[&str]) -> Option<Point> {
    let count = |text: &str| text.parse::<usize>().ok().filter(|count| *count > 0);
    let (name, number) = place.rsplit_once('#')?;
    let step = match step {
        [] if name == "connection" => return count(number).map(Point::Connection),
        ["start"] => Step::Start,
        ["request", message] => Step::Request(count(message)?),
        ["headers"] => Step::Headers,
        ["reply", message] => Step::Reply(count(message)?),
        ["status"] => Step::Status,
        _ => return None,
    };
    Some(Point::Call { rpc: name.into(), number: count(number)?, step })
}
