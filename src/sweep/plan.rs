//! Which outages one run has, and where. As text: `Disconnect at shop.Shop/Place#1 reply 2`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::outage::Outage;
use crate::route::hook::Step;
use crate::text::{nearest, one_line};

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
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Injection {
    pub outage: Outage,
    pub point: Point,
}

/// In the order in which they strike.
#[derive(Debug, Clone, Default)]
pub(super) struct Plan(pub Vec<Injection>);

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rpc, number, step) = match self {
            Self::Connection(number) => return write!(f, "connection#{number}"),
            Self::Call { rpc, number, step } => (rpc, number, step),
        };
        match step {
            Step::Start => write!(f, "{rpc}#{number} start"),
            Step::Request(message) => write!(f, "{rpc}#{number} request {message}"),
            Step::Headers => write!(f, "{rpc}#{number} headers"),
            Step::Reply(message) => write!(f, "{rpc}#{number} reply {message}"),
            Step::Status => write!(f, "{rpc}#{number} status"),
        }
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts =
            self.0.iter().map(|Injection { outage, point }| format!("{outage:?} at {point}"));
        f.write_str(&Vec::from_iter(parts).join(", "))
    }
}

impl FromStr for Plan {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let injections = text.split(',').map(parse_injection).collect::<Result<_, _>>();
        injections.map(Self).map_err(|cause| {
            format!(
                "{:?} is not a plan: {cause}; copy one from a sweep's report, such as \
                 \"Disconnect at shop.Shop/Place#1 reply 1\"",
                one_line(text)
            )
        })
    }
}

fn parse_injection(text: &str) -> Result<Injection, String> {
    let words: Vec<&str> = text.split_whitespace().collect();
    let [name, "at", place, step @ ..] = &words[..] else {
        return Err("each part names an outage, then `at`, then a point".to_owned());
    };
    let names = Outage::ALL.map(|outage| format!("{outage:?}"));
    let Some(index) = names.iter().position(|known| known == name) else {
        return Err(format!("the nearest outage is {}", nearest(name, names).unwrap_or_default()));
    };
    let (outage, point) =
        (Outage::ALL[index], parse_point(place, step).ok_or("its point is malformed")?);
    if !outage.can_strike(point.step(), false) {
        return Err(format!("no real {outage:?} comes at that point"));
    }
    Ok(Injection { outage, point })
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
