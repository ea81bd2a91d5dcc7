//! What is left out in each value of one type.

use std::collections::BTreeMap;
use std::fmt;

use prost_reflect::{Kind, MessageDescriptor};

use super::path_rule::PathRule;
use super::resolve::{Resolver, Unresolved, type_name};
use crate::schema::registry::{may_hold, message_named};
use crate::text::nearest;
use crate::tree::path::{self, Step, covers};
use crate::tree::value::{Message, Value};

#[derive(Debug, Clone)]
pub(crate) struct TypeRule {
    pub name: String,
    /// The path of a field and its steps, or `None` for the whole value.
    pub field: Option<(String, Vec<Step>)>,
    /// The full name of the last field on that path.
    pub last_field: Option<String>,
}

impl TypeRule {
    /// `roots` are the compared type, and those that its `bytes` fields are decoded as.
    pub fn new(
        name: &str,
        field: Option<String>,
        roots: &[MessageDescriptor],
        expected: Option<&Message>,
    ) -> Result<Self, String> {
        let name = name.strip_prefix('.').unwrap_or(name).to_owned();
        let mut rule = Self { name, field: field.map(|text| (text, Vec::new())), last_field: None };
        match rule.resolve(roots, expected) {
            Ok(()) => Ok(rule),
            Err(cause) => Err(format!("{rule}: {cause}")),
        }
    }

    fn resolve(
        &mut self,
        roots: &[MessageDescriptor],
        expected: Option<&Message>,
    ) -> Result<(), String> {
        let mut values = Vec::new();
        if let Some(expected) = expected {
            gather(expected, &mut values);
        }
        let kind = find_type(&self.name, roots, &values)?;
        match (&mut self.field, kind) {
            (None, _) if self.name == roots[0].full_name() => {
                Err("that is the compared type, so nothing would be checked; remove it".into())
            }
            (None, _) => Ok(()),
            (Some((text, steps)), Kind::Message(message)) => {
                values.retain(|value| value.is(&self.name));
                let mut resolver = Resolver::new(&[]);
                let path = path::parse(text)?;
                resolver.in_message(&message, &values, &path).map_err(Unresolved::into_cause)?;
                *steps = resolver.resolved.steps;
                self.last_field =
                    resolver.resolved.types.iter().rev().find_map(|(place, owner)| {
                        match steps.get(*place) {
                            Some(Step::Field(name)) => Some(format!("{owner}.{name}")),
                            _ => None,
                        }
                    });
                Ok(())
            }
            (Some(_), _) => Err("an enum has no fields; use `ignoring_type`".into()),
        }
    }

    /// Whether `self` leaves `other` without a meaning.
    pub fn rules_out(&self, other: &PathRule) -> bool {
        let mut places = other.needs.types.iter().filter(|(_, name)| *name == self.name);
        places.any(|(place, _)| match &self.field {
            Some((_, steps)) => covers(steps, other.needs.steps.get(*place..).unwrap_or_default()),
            None => true,
        })
    }
}

/// Adds `message` and every message inside it.
fn gather<'m>(message: &'m Message, found: &mut Vec<&'m Message>) {
    found.push(message);
    let values = message.fields.iter().flat_map(|field| field.value.elements());
    for inner in values.filter_map(Value::as_message) {
        gather(inner, found);
    }
}

/// How a type's name relates to the message that is compared.
#[derive(Debug)]
pub enum TypeLookup {
    /// The message can hold a value of this type.
    Held(Kind),
    /// The type exists, but the message cannot hold it.
    NotHeld,
    /// No type has the name. This is the most similar that the message holds.
    Unknown { nearest: String },
}

/// Looks for the type `name` in all that a `root` can hold.
pub fn look_up_type(name: &str, root: &MessageDescriptor) -> TypeLookup {
    look_up(name.strip_prefix('.').unwrap_or(name), std::slice::from_ref(root), &[])
}

fn find_type(name: &str, roots: &[MessageDescriptor], values: &[&Message]) -> Result<Kind, String> {
    match look_up(name, roots, values) {
        TypeLookup::Held(kind) => Ok(kind),
        TypeLookup::NotHeld => Err(format!(
            "{} holds no {name}; remove the option, or put `decoding` before it",
            roots[0].full_name()
        )),
        TypeLookup::Unknown { nearest } => {
            Err(format!("there is no such type; did you mean {nearest:?}?"))
        }
    }
}

fn look_up(name: &str, roots: &[MessageDescriptor], values: &[&Message]) -> TypeLookup {
    let expected_types = values.iter().map(|value| &value.descriptor);
    let mut pending: Vec<Kind> =
        roots.iter().chain(expected_types).cloned().map(Kind::Message).collect();
    let mut held: BTreeMap<String, Kind> = BTreeMap::new();
    while let Some(kind) = pending.pop() {
        let Some(name) = type_name(&kind).filter(|name| !held.contains_key(*name)) else {
            continue;
        };
        pending.extend(kind.as_message().into_iter().flat_map(|m| m.fields()).map(|f| f.kind()));
        held.insert(name.to_owned(), kind);
    }
    held.retain(|_, kind| !kind.as_message().is_some_and(MessageDescriptor::is_map_entry));

    let pool = roots[0].parent_pool();
    let anywhere = message_named(name, pool).map(Kind::Message);
    let anywhere = anywhere.or_else(|| pool.get_enum_by_name(name).map(Kind::Enum));
    match (held.remove(name), anywhere) {
        (Some(kind), _) => TypeLookup::Held(kind),
        (None, Some(kind)) if roots.iter().any(|root| may_hold(root, |_| false)) => {
            TypeLookup::Held(kind)
        }
        (None, Some(_)) => TypeLookup::NotHeld,
        (None, None) => {
            let unqualified = held.keys().find(|full| full.ends_with(&format!(".{name}")));
            let guess = unqualified.or_else(|| nearest(name, held.keys())).cloned();
            TypeLookup::Unknown { nearest: guess.unwrap_or_default() }
        }
    }
}

impl fmt::Display for TypeRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.field {
            Some((path, _)) => write!(f, "ignoring_fields({:?}, [{path:?}])", self.name),
            None => write!(f, "ignoring_type({:?})", self.name),
        }
    }
}
