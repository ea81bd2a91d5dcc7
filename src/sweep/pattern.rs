//! The pattern of a known failure: a plan with `*` for any text, such as `ProxyError at *`.

use std::fmt;
use std::str::FromStr;

use super::outage::Kind;
use super::plan::{Injection, Plan, Point};
use crate::hook::Step;
use crate::text::one_line;

/// One part for each outage, with single spaces.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Pattern(Vec<String>);

impl Pattern {
    /// Whether `plan` has an outage like each part, in that order.
    pub fn matches(&self, plan: &Plan) -> bool {
        let mut outages = plan.0.iter().map(Injection::to_string);
        self.0.iter().all(|part| outages.any(|outage| is_like(&outage, part)))
    }

    /// The patterns that match `plan`, from the widest to the plan itself.
    pub fn all_of(plan: &Plan) -> [Self; 4] {
        let with = |place: fn(&Point) -> String| {
            let part =
                |Injection { kind, point }: &Injection| format!("{kind} at {}", place(point));
            Self(plan.0.iter().map(part).collect())
        };
        [
            with(|_| "*".to_owned()),
            with(|point| {
                point.step().map_or(point.to_string(), |_| format!("{} *", point.owner()))
            }),
            with(|point| match point.step() {
                Some(Step::Request(_)) => format!("{} request *", point.owner()),
                Some(Step::Reply(_)) => format!("{} reply *", point.owner()),
                _ => point.to_string(),
            }),
            with(Point::to_string),
        ]
    }
}

fn is_like(text: &str, pattern: &str) -> bool {
    let Some((head, rest)) = pattern.split_once('*') else { return text == pattern };
    let (middle, tail) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = text.strip_prefix(head).and_then(|text| text.strip_suffix(tail));
    let after = |text, piece| Some(str::split_once(text, piece)?.1);
    inner.and_then(|inner| middle.split('*').try_fold(inner, after)).is_some()
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split(',').map(parse_part).collect::<Result<_, _>>();
        parts.map(Self).map_err(|cause| {
            format!(
                "{:?} is not a pattern: {cause}; write it as a plan, with `*` for any text, such as \
                 \"ProxyError at *\"",
                one_line(text)
            )
        })
    }
}

fn parse_part(text: &str) -> Result<String, String> {
    let words = Vec::from_iter(text.split_whitespace());
    let part = words.join(" ");
    match words[..] {
        _ if !part.contains('*') => drop(part.parse::<Injection>()?),
        [name, ..] if !name.contains('*') => drop(name.parse::<Kind>()?),
        // The name may end anywhere in a `*`, so only its beginning can be checked.
        _ if !Kind::names()
            .any(|name| name.starts_with(part.split(['*', '#']).next().unwrap_or(""))) =>
        {
            words[0].parse::<Kind>()?;
        }
        _ => {}
    }
    Ok(part)
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, ".known_failure({:?})", self.0.join(", "))
    }
}
