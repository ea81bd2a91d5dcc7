//! The pattern of a known failure, in its two forms.
//!
//! A *loose* one, such as `ProxyError at *`, accepts any failure of a run that has such an outage. An
//! *exact* one, such as `Disconnect|Down at shop.Shop/Place#1 *: hangs in 9 runs`, has a part for each
//! outage of the run, and says how the run fails and how many runs do.

use std::fmt;
use std::str::FromStr;

use super::kind::Kind;
use super::plan::{Injection, Plan};
use super::symptom::Label;
use crate::text::{counted, one_line};

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Pattern {
    /// Each part has single spaces.
    Loose(Vec<String>),
    Exact {
        parts: Vec<Part>,
        /// They are sorted, as a run's are.
        labels: Vec<Label>,
        runs: Option<usize>,
    },
}

/// The names of an outage's kind, of its call or connection, and of its step, which may be empty.
pub(super) type Names = [String; 3];

pub(super) fn names_of(Injection { kind, point, .. }: &Injection) -> Names {
    let step = point.step().map(|step| step.to_string());
    [kind.to_string(), point.owner(), step.unwrap_or_default()]
}

/// For each of an outage's [`Names`], the alternatives that it may match.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Part(pub [Vec<String>; 3]);

impl Part {
    pub fn matches(&self, names: &Names) -> bool {
        let is_among =
            |(name, globs): (&String, &Vec<String>)| globs.iter().any(|g| is_like(name, g));
        names.iter().zip(&self.0).all(is_among)
    }
}

impl Pattern {
    /// Whether it accepts a run of `plan` whose symptoms have these labels.
    pub fn matches(&self, plan: &Plan, found: &[Label]) -> bool {
        match self {
            Self::Loose(parts) => {
                let mut outages = plan.0.iter().map(Injection::to_string);
                parts.iter().all(|part| outages.any(|outage| is_like(&outage, part)))
            }
            Self::Exact { parts, labels, .. } => {
                labels.len() == found.len()
                    && labels.iter().zip(found).all(|(label, found)| label.accepts(found))
                    && parts.len() == plan.0.len()
                    && parts.iter().zip(&plan.0).all(|(part, own)| part.matches(&names_of(own)))
            }
        }
    }

    /// How many runs it says that it accepts.
    pub fn runs(&self) -> Option<usize> {
        match self {
            Self::Loose(_) => None,
            Self::Exact { runs, .. } => *runs,
        }
    }
}

/// `*` in `glob` stands for any text.
fn is_like(text: &str, glob: &str) -> bool {
    let Some((head, rest)) = glob.split_once('*') else { return text == glob };
    let (middle, tail) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = text.strip_prefix(head).and_then(|text| text.strip_suffix(tail));
    let after = |text, piece| Some(str::split_once(text, piece)?.1);
    inner.and_then(|inner| middle.split('*').try_fold(inner, after)).is_some()
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let spaced = Vec::from_iter(text.split_whitespace()).join(" ");
        let pattern = match spaced.rsplit_once(": ") {
            Some((outages, failure)) => parse_exact(outages, failure),
            None => {
                spaced.split(',').map(parse_loose_part).collect::<Result<_, _>>().map(Self::Loose)
            }
        };
        pattern.map_err(|cause| {
            format!(
                "{:?} is not a pattern: {cause}; copy one from a sweep's report, such as \
                 \"Silence at shop.Shop/Place#1 *: hangs in 3 runs\"",
                one_line(text)
            )
        })
    }
}

fn parse_loose_part(text: &str) -> Result<String, String> {
    let part = text.trim();
    if part.contains('*') {
        check_kind(part.split(' ').next().unwrap_or_default())?;
    } else {
        part.parse::<Injection>()?;
    }
    Ok(part.to_owned())
}

/// A name may end anywhere in a `*`, so only what stands before that can be checked.
fn check_kind(glob: &str) -> Result<(), String> {
    let beginning = glob.split(['*', '#']).next().unwrap_or_default();
    if glob.contains('*') && Kind::names().any(|name| name.starts_with(beginning)) {
        return Ok(());
    }
    glob.parse::<Kind>().map(drop)
}

fn parse_exact(outages: &str, failure: &str) -> Result<Pattern, String> {
    let parts = outages.split(',').map(parse_exact_part).collect::<Result<_, _>>()?;
    let counted = failure.strip_suffix(" runs").or_else(|| failure.strip_suffix(" run"));
    let (labels, runs) = match counted.and_then(|counted| counted.rsplit_once(" in ")) {
        Some((labels, runs)) => {
            (labels, Some(runs.parse().map_err(|_| format!("{runs:?} is no number of runs"))?))
        }
        None => (failure, None),
    };
    let mut labels = labels.split(" and ").map(str::parse).collect::<Result<Vec<Label>, _>>()?;
    labels.sort();
    Ok(Pattern::Exact { parts, labels, runs })
}

fn parse_exact_part(text: &str) -> Result<Part, String> {
    let Some((kinds, point)) = text.trim().split_once(" at ") else {
        return Err("each part names an outage, then `at`, then a point".to_owned());
    };
    // As in a loose pattern, a `*` at the end of a call's name takes in its step.
    let any_step = if point.ends_with('*') { "*" } else { "" };
    let (owners, steps) = point.split_once(' ').unwrap_or((point, any_step));
    let alternatives =
        |text: &str| Vec::from_iter(text.split('|').map(|own| own.trim().to_owned()));
    let part = Part([kinds, owners, steps].map(alternatives));
    let Part([kinds, _, _]) = &part;
    for kind in kinds {
        check_kind(kind)?;
    }
    Ok(part)
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [kinds, owners, steps] = self.0.each_ref().map(|alternatives| alternatives.join("|"));
        f.write_str(format!("{kinds} at {owners} {steps}").trim_end())
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self {
            Self::Loose(parts) => parts.join(", "),
            Self::Exact { parts, labels, runs } => {
                let parts = Vec::from_iter(parts.iter().map(Part::to_string)).join(", ");
                let labels = Vec::from_iter(labels.iter().map(Label::to_string)).join(" and ");
                let runs = runs.map(|runs| format!(" in {}", counted(runs, "run")));
                format!("{parts}: {labels}{}", runs.unwrap_or_default())
            }
        };
        write!(f, ".known_failure({text:?})")
    }
}
