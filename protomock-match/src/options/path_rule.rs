//! One option at one path: whether it fits there, and what it contradicts.

use std::{fmt, mem};

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::kinds::PathOption;
use super::resolve::{ResolvedPath, Resolver, Target, Unresolved};
use crate::schema::registry::{is_float, may_hold};
use crate::schema::well_known::{DURATION, TIMESTAMP};
use crate::tree::path::{self, Step, covers, overlaps};
use crate::tree::value::Message;

#[derive(Debug, Clone)]
pub(crate) struct PathRule {
    pub option: PathOption,
    text: String,
    pub steps: Vec<Step>,
    /// The way to what must not be ignored for the option to mean anything.
    pub needs: ResolvedPath,
}

impl PathRule {
    pub fn new(
        option: &PathOption,
        text: &str,
        mut resolver: Resolver<'_>,
        message: &MessageDescriptor,
        expected: &[&Message],
    ) -> Result<Self, Unresolved> {
        let target = resolver.in_message(message, expected, &path::parse(text)?)?;
        let steps = resolver.resolved.steps.clone();
        check_target(option, &target, &mut resolver)?;
        Ok(Self { option: option.clone(), text: text.to_owned(), steps, needs: resolver.resolved })
    }

    /// Whether `self` leaves `other` without a meaning.
    pub fn rules_out(&self, other: &Self) -> bool {
        use PathOption::*;
        match (&self.option, &other.option) {
            (Ignoring, _) => covers(&self.steps, &other.needs.steps),
            // A list without order has no element at an index.
            (
                Unordered | KeyedBy(_),
                Only | Including | FloatTolerance(_) | TimeTolerance(_) | Decoding(_),
            ) => {
                let indexed = matches!(other.steps.get(self.steps.len()), Some(Step::Entry(_)));
                indexed && overlaps(&self.steps, &other.steps)
            }
            (own, its) => {
                let is_rival = own != its && mem::discriminant(own) == mem::discriminant(its);
                let same_depth = self.steps.len() == other.steps.len();
                is_rival && same_depth && overlaps(&self.steps, &other.steps)
            }
        }
    }
}

pub(crate) fn is_part_of_time(field: &FieldDescriptor) -> bool {
    [TIMESTAMP, DURATION].contains(&field.parent_message().full_name())
}

pub(crate) fn check_amount(amount: f64) -> Result<(), String> {
    let is_valid = amount.is_finite() && amount >= 0.0;
    is_valid.then_some(()).ok_or_else(|| "a tolerance must be a finite number from 0 up".to_owned())
}

fn check_target(
    option: &PathOption,
    target: &Target,
    resolver: &mut Resolver<'_>,
) -> Result<(), Unresolved> {
    use PathOption::*;
    let kind = target.kind();
    let holds = |wanted| kind.as_message().is_some_and(|message| may_hold(message, wanted));
    if let FloatTolerance(margin) = option {
        check_amount(*margin)?;
    }
    let cause = match (option, target) {
        (KeyedBy(key), Target::List(Kind::Message(element))) => {
            return check_key(element, key, resolver);
        }
        (KeyedBy(_), Target::List(_)) => "its elements are not messages; use `unordered`",
        (Unordered | KeyedBy(_), Target::Map(_)) => "a map has no order already; remove the option",
        (Unordered | KeyedBy(_) | AllowingExtra, Target::Single(_)) => {
            let cause = "that is a single value; name a repeated field";
            return Err(cause.to_owned().into());
        }
        (FloatTolerance(_), _)
            if !matches!(kind, Kind::Float | Kind::Double) && !holds(is_float) =>
        {
            "that holds no float or double; remove the path"
        }
        (TimeTolerance(_), _) if !holds(is_part_of_time) => {
            "that holds no Timestamp or Duration; remove the path"
        }
        (Decoding(_), _) if *kind != Kind::Bytes => {
            "that is not a `bytes` field, or is decoded already; remove the path"
        }
        _ => return Ok(()),
    };
    let rejection = if *kind == Kind::Bytes { Unresolved::Undecoded } else { Unresolved::Wrong };
    Err(rejection(cause.to_owned()))
}

fn check_key(
    element: &MessageDescriptor,
    key: &str,
    resolver: &mut Resolver<'_>,
) -> Result<(), Unresolved> {
    resolver.resolved.steps.push(Step::EveryEntry);
    let start = resolver.resolved.steps.len();
    let target = resolver.in_message(element, &[], &path::parse(key)?)?;
    let names_one = !resolver.resolved.steps[start..].contains(&Step::EveryEntry);
    match target {
        Target::Single(Kind::Float | Kind::Double | Kind::Message(_)) => {}
        Target::Single(_) if names_one => return Ok(()),
        _ => {}
    }
    let cause = "a key must be one string, integer, enum, bool or bytes value in the element";
    Err(cause.to_owned().into())
}

impl fmt::Display for PathRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.option.call(&self.text))
    }
}
