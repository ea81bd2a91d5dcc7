//! The options of one comparison, each checked as it is added.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::{fmt, mem};

use prost_reflect::{FieldDescriptor, MessageDescriptor};

use super::decoding::decode_at;
use super::kinds::{PathOption, Setting, Tolerance};
use super::path_rule::{PathRule, check_amount, is_part_of_time};
use super::resolve::{Resolver, Unresolved};
use super::type_rule::TypeRule;
use crate::schema::registry::{is_float, may_hold};
use crate::tree::path::{Key, Step, overlaps};
use crate::tree::value::Message;

#[derive(Debug, Clone, Default)]
pub(crate) struct Rules {
    pub root: Node,
    pub partial: bool,
    pub unset_as_default: bool,
    /// Whether fields marked `debug_redact` are left out.
    pub ignores_secrets: bool,
    pub tolerance: Tolerance,
    pub ignored_types: BTreeSet<String>,
    /// The paths that start anew in each message of a type.
    pub by_type: BTreeMap<String, Node>,
    decodings: Vec<(Vec<Step>, MessageDescriptor)>,
    settings: Vec<Setting>,
    paths: Vec<PathRule>,
    types: Vec<TypeRule>,
    /// Options that look into `bytes` which nothing decodes so far, each with its path and rejection.
    undecoded: Vec<(PathOption, String, String)>,
}

impl Rules {
    pub fn set(&mut self, setting: Setting, message: &MessageDescriptor) -> Result<(), String> {
        self.check(setting, message).map_err(|cause| format!("{setting}: {cause}"))?;
        match setting {
            Setting::Partially => self.partial = true,
            Setting::UnsetAsDefault => self.unset_as_default = true,
            Setting::FloatTolerance(margin) => self.tolerance.float_margin = Some(margin),
            Setting::RelativeFloatTolerance(part) => self.tolerance.float_fraction = Some(part),
            Setting::TimeTolerance(margin) => self.tolerance.time_margin = Some(margin),
        }
        self.settings.push(setting);
        Ok(())
    }

    fn check(&self, setting: Setting, message: &MessageDescriptor) -> Result<(), String> {
        let is_rival = |other: &&Setting| {
            mem::discriminant(*other) == mem::discriminant(&setting) && **other != setting
        };
        if let Some(earlier) = self.settings.iter().find(is_rival) {
            return Err(format!("it contradicts {earlier}; keep one"));
        }
        let (wanted, subject): (fn(&FieldDescriptor) -> bool, _) = match setting {
            Setting::Partially => return Ok(()),
            Setting::UnsetAsDefault => (FieldDescriptor::supports_presence, "field with presence"),
            Setting::FloatTolerance(amount) | Setting::RelativeFloatTolerance(amount) => {
                check_amount(amount)?;
                (is_float, "float or double")
            }
            Setting::TimeTolerance(_) => (is_part_of_time, "Timestamp or Duration"),
        };
        if self.roots(message).iter().any(|root| may_hold(root, wanted)) {
            return Ok(());
        }
        let name = message.full_name();
        Err(format!("{name} holds no {subject}; remove the option, or put `decoding` before it"))
    }

    /// A `decoding` changes `expected`.
    pub fn add(
        &mut self,
        option: &PathOption,
        paths: Vec<String>,
        message: &MessageDescriptor,
        mut expected: Option<&mut Message>,
    ) -> Result<(), String> {
        if paths.is_empty() && *option == PathOption::Only {
            return Err("only([]) would check nothing; name at least one field".to_owned());
        }
        for text in paths {
            let rejection = |cause: String| format!("{}: {cause}", option.call(&text));
            let resolver = Resolver::new(&self.decodings);
            let values = expected.as_deref();
            match PathRule::new(option, &text, resolver, message, values.as_slice()) {
                Ok(rule) => self.insert(rule, message, expected.as_deref_mut())?,
                Err(Unresolved::Wrong(cause)) => return Err(rejection(cause)),
                Err(Unresolved::Undecoded(cause)) => {
                    self.undecoded.push((option.clone(), text.clone(), rejection(cause)));
                }
            }
        }
        self.check_contradictions()
    }

    fn insert(
        &mut self,
        rule: PathRule,
        message: &MessageDescriptor,
        mut expected: Option<&mut Message>,
    ) -> Result<(), String> {
        self.root.insert(&rule.steps, &rule.option);
        self.paths.push(rule.clone());
        let PathOption::Decoding(content) = &rule.option else { return Ok(()) };
        if let Some(expected) = &mut expected {
            decode_at(expected, &rule.steps, content).map_err(|error| {
                format!("{rule}: the expected bytes are no such message: {}", error.cause)
            })?;
        }
        self.decodings.push((rule.steps, content.clone()));
        for (option, path, _) in mem::take(&mut self.undecoded) {
            self.add(&option, vec![path], message, expected.as_deref_mut())?;
        }
        Ok(())
    }

    /// Leaves out the field at this path in each value of the type, or else the whole value.
    pub fn ignore_in_type(
        &mut self,
        name: &str,
        field: Option<String>,
        message: &MessageDescriptor,
        expected: Option<&Message>,
    ) -> Result<(), String> {
        let rule = TypeRule::new(name, field, &self.roots(message), expected)?;
        match &rule.field {
            Some((_, steps)) => {
                let root = self.by_type.entry(rule.name.clone()).or_default();
                root.insert(steps, &PathOption::Ignoring);
            }
            None => drop(self.ignored_types.insert(rule.name.clone())),
        }
        self.types.push(rule);
        self.check_contradictions()
    }

    /// The full names of the fields at which the paths of `ignore_in_type` end.
    pub fn last_fields(&self) -> impl Iterator<Item = String> {
        self.types.iter().filter_map(|rule| rule.last_field.clone())
    }

    fn roots(&self, message: &MessageDescriptor) -> Vec<MessageDescriptor> {
        let decoded = self.decodings.iter().map(|(_, content)| content);
        [message].into_iter().chain(decoded).cloned().collect()
    }

    /// Bytes that do not decode stay bytes, and so differ from any message.
    pub fn decoded<'m>(&self, actual: &'m Message) -> Cow<'m, Message> {
        let mut actual = Cow::Borrowed(actual);
        for (steps, content) in &self.decodings {
            let _ = decode_at(actual.to_mut(), steps, content);
        }
        actual
    }

    /// The rejection of an option that only a further `decoding` would give a meaning.
    pub fn undecoded(&self) -> Option<&str> {
        self.undecoded.first().map(|(_, _, rejection)| rejection.as_str())
    }

    pub fn is_default(&self) -> bool {
        self.settings.is_empty() && self.paths.is_empty() && self.types.is_empty()
    }

    pub fn has(&self, option: &PathOption) -> bool {
        self.paths.iter().any(|rule| rule.option == *option)
    }

    fn check_contradictions(&self) -> Result<(), String> {
        let (ignored, others): (Vec<&PathRule>, Vec<&PathRule>) =
            self.paths.iter().partition(|rule| rule.option == PathOption::Ignoring);
        for rule in &others {
            let by_path = ignored.iter().chain(&others).find(|rival| rival.rules_out(rule));
            let by_type = self.types.iter().find(|rival| rival.rules_out(rule));
            if let Some(rival) = by_path.map(|r| r.to_string()).or(by_type.map(|r| r.to_string())) {
                return Err(format!("{rule} contradicts {rival}; remove one"));
            }
        }
        let only: Vec<_> = others.iter().filter(|rule| rule.option == PathOption::Only).collect();
        let is_outside = |rule: &&PathRule| !only.iter().any(|o| overlaps(&o.steps, &rule.steps));
        let is_complete = !only.is_empty() && self.undecoded.is_empty();
        match self.paths.iter().find(is_outside).filter(|_| is_complete) {
            Some(rule) => Err(format!(
                "{rule} applies to nothing, since `only` leaves that field out; remove it"
            )),
            None => Ok(()),
        }
    }
}

impl fmt::Display for Rules {
    /// The options as a chain of calls.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for setting in &self.settings {
            write!(f, ".{setting}")?;
        }
        for rule in &self.paths {
            write!(f, ".{rule}")?;
        }
        for rule in &self.types {
            write!(f, ".{rule}")?;
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Node {
    pub options: Vec<PathOption>,
    /// Whether an `only` path ends here or further down.
    pub leads_to_only: bool,
    pub leads_to_including: bool,
    pub fields: BTreeMap<String, Node>,
    pub entries: BTreeMap<Key, Node>,
    pub every_entry: Option<Box<Node>>,
}

impl Node {
    pub fn insert(&mut self, path: &[Step], option: &PathOption) {
        self.leads_to_only |= *option == PathOption::Only;
        self.leads_to_including |= *option == PathOption::Including;
        let child = match path.first() {
            None => return self.options.push(option.clone()),
            Some(Step::Field(name)) => self.fields.entry(name.clone()).or_default(),
            Some(Step::Entry(key)) => self.entries.entry(key.clone()).or_default(),
            Some(Step::EveryEntry) => self.every_entry.get_or_insert_default(),
        };
        child.insert(&path[1..], option);
    }
}
