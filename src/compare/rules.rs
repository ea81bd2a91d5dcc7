//! The options of one comparison, each checked as it is added.

use std::fmt;
use std::time::Duration;

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::options::{PathOption, Setting};
use super::path::{self, Step, covers, overlaps};
use super::registry::{is_float, may_hold};
use super::resolve::{Resolved, Target, resolve};
use super::rule_tree::Node;
use super::value::Message;
use super::well_known::{DURATION, TIMESTAMP};

#[derive(Debug, Clone)]
struct PathRule {
    option: PathOption,
    text: String,
    steps: Vec<Step>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Rules {
    pub root: Node,
    pub partial: bool,
    pub unset_as_default: bool,
    pub float_margin: Option<f64>,
    pub float_fraction: Option<f64>,
    pub time_margin: Option<Duration>,
    settings: Vec<Setting>,
    paths: Vec<PathRule>,
}

impl Rules {
    pub fn set(&mut self, setting: Setting, message: &MessageDescriptor) -> Result<(), String> {
        let refuse = |cause: &str| Err(format!("{setting}: {cause}"));
        let same_option = |other: &&Setting| {
            std::mem::discriminant(*other) == std::mem::discriminant(&setting) && **other != setting
        };
        if let Some(earlier) = self.settings.iter().find(same_option) {
            return refuse(&format!("it contradicts {earlier}; keep one"));
        }
        let (applies, subject) = match setting {
            Setting::Partially => (true, ""),
            Setting::UnsetAsDefault => {
                (may_hold(message, FieldDescriptor::supports_presence), "field with presence")
            }
            Setting::FloatTolerance(amount) | Setting::RelativeFloatTolerance(amount) => {
                if !amount.is_finite() || amount < 0.0 {
                    return refuse("a tolerance must be a finite number from 0 up");
                }
                (may_hold(message, is_float), "float or double")
            }
            Setting::TimeTolerance(_) => {
                (may_hold(message, is_part_of_time), "Timestamp or Duration")
            }
        };
        if !applies {
            return refuse(&format!(
                "{} holds no {subject}; remove the option",
                message.full_name()
            ));
        }
        match setting {
            Setting::Partially => self.partial = true,
            Setting::UnsetAsDefault => self.unset_as_default = true,
            Setting::FloatTolerance(margin) => self.float_margin = Some(margin),
            Setting::RelativeFloatTolerance(fraction) => self.float_fraction = Some(fraction),
            Setting::TimeTolerance(margin) => self.time_margin = Some(margin),
        }
        self.settings.push(setting);
        Ok(())
    }

    pub fn add(
        &mut self,
        option: &PathOption,
        paths: Vec<String>,
        message: &MessageDescriptor,
        expected: Option<&Message>,
    ) -> Result<(), String> {
        if paths.is_empty() && *option == PathOption::Only {
            return Err("only([]) would check nothing; name at least one field".to_owned());
        }
        for text in paths {
            let mut rule = PathRule { option: option.clone(), text, steps: Vec::new() };
            let resolved = path::parse(&rule.text)
                .and_then(|steps| resolve(message, expected, &steps))
                .and_then(|resolved| check_target(option, resolved));
            rule.steps = resolved.map_err(|cause| format!("{rule}: {cause}"))?;
            self.root.insert(&rule.steps, option);
            self.paths.push(rule);
        }
        self.check_contradictions()
    }

    pub fn is_default(&self) -> bool {
        self.settings.is_empty() && self.paths.is_empty()
    }

    pub fn has(&self, option: &PathOption) -> bool {
        self.paths.iter().any(|rule| rule.option == *option)
    }

    pub fn has_float_tolerance(&self) -> bool {
        self.float_margin.is_some() || self.float_fraction.is_some()
    }

    /// The same choice of fields, with nothing that makes different values equal.
    pub fn without_leniency(&self) -> Self {
        Self { root: self.root.clone(), partial: self.partial, ..Self::default() }
    }

    fn check_contradictions(&self) -> Result<(), String> {
        let (ignored, others): (Vec<&PathRule>, Vec<&PathRule>) =
            self.paths.iter().partition(|rule| rule.option == PathOption::Ignoring);
        for rule in &others {
            let mut rivals = ignored.iter().chain(&others);
            if let Some(rival) = rivals.find(|rival| rival.rules_out(rule)) {
                return Err(format!("{rule} contradicts {rival}; remove one"));
            }
        }
        let only: Vec<_> = others.iter().filter(|rule| rule.option == PathOption::Only).collect();
        let is_outside = |rule: &&PathRule| !only.iter().any(|o| overlaps(&o.steps, &rule.steps));
        match self.paths.iter().find(is_outside).filter(|_| !only.is_empty()) {
            Some(rule) => Err(format!(
                "{rule} applies to nothing, since `only` leaves that field out; remove it"
            )),
            None => Ok(()),
        }
    }
}

impl PathRule {
    /// Whether `self` leaves `other` without a meaning.
    fn rules_out(&self, other: &Self) -> bool {
        use PathOption::{Ignoring, Including, KeyedBy, Only, Unordered};
        match (&self.option, &other.option) {
            (Ignoring, KeyedBy(key)) => {
                let key = key.split('.').map(|name| Step::Field(name.to_owned()));
                let list = other.steps.iter().cloned().chain([Step::EveryEntry]);
                covers(&self.steps, &list.chain(key).collect::<Vec<_>>())
            }
            (Ignoring, _) => covers(&self.steps, &other.steps),
            (KeyedBy(key), KeyedBy(other_key)) => {
                let same_depth = self.steps.len() == other.steps.len();
                key != other_key && same_depth && overlaps(&self.steps, &other.steps)
            }
            // A list without order has no element at an index.
            (Unordered | KeyedBy(_), Only | Including) => {
                let indexed = matches!(other.steps.get(self.steps.len()), Some(Step::Entry(_)));
                indexed && overlaps(&self.steps, &other.steps)
            }
            _ => false,
        }
    }
}

fn is_part_of_time(field: &FieldDescriptor) -> bool {
    [TIMESTAMP, DURATION].contains(&field.parent_message().full_name())
}

fn check_target(option: &PathOption, resolved: Resolved) -> Result<Vec<Step>, String> {
    use PathOption::{AllowingExtra, KeyedBy, Unordered};
    let cause = match (option, &resolved.target) {
        (KeyedBy(key), Target::List(Kind::Message(element))) => {
            return check_key(element, key).map(|()| resolved.steps);
        }
        (KeyedBy(_), Target::List(_)) => "its elements are not messages; use `unordered`",
        (Unordered | KeyedBy(_), Target::Map) => "a map has no order already; remove the option",
        (Unordered | KeyedBy(_) | AllowingExtra, Target::Single(_)) => {
            "that is a single value; name a repeated field"
        }
        _ => return Ok(resolved.steps),
    };
    Err(cause.to_owned())
}

fn check_key(element: &MessageDescriptor, key: &str) -> Result<(), String> {
    let Resolved { steps, target } = resolve(element, None, &path::parse(key)?)?;
    let is_direct = steps.iter().all(|step| matches!(step, Step::Field(_)));
    match target {
        Target::Single(Kind::Float | Kind::Double | Kind::Message(_)) => {}
        Target::Single(_) if is_direct => return Ok(()),
        _ => {}
    }
    Err("a key must be one string, integer, enum, bool or bytes field of the element".to_owned())
}

impl fmt::Display for Rules {
    /// The options as a chain of calls.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.settings.iter().try_for_each(|setting| write!(f, ".{setting}"))?;
        self.paths.iter().try_for_each(|rule| write!(f, ".{rule}"))
    }
}

impl fmt::Display for PathRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match &self.option {
            PathOption::KeyedBy(key) => return write!(f, "keyed_by({:?}, {key:?})", self.text),
            PathOption::Ignoring => "ignoring",
            PathOption::Only => "only",
            PathOption::Including => "including",
            PathOption::Unordered => "unordered",
            PathOption::AllowingExtra => "allowing_extra",
        };
        write!(f, "{name}([{:?}])", self.text)
    }
}
