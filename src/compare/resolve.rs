//! Checks a path against a schema, so that a misspelt one is refused.

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::path::{Key, Step};
use super::value::{Message, Value};
use super::well_known::{ANY, ANY_VALUE};
use crate::text::nearest;

/// What a path names.
pub(super) struct Resolved {
    /// With [`Step::EveryEntry`] wherever the path left an index out.
    pub steps: Vec<Step>,
    pub target: Target,
}

pub(super) enum Target {
    List(Kind),
    Map,
    Single(Kind),
}

/// `expected` tells which types its `Any` fields hold.
pub(super) fn resolve(
    descriptor: &MessageDescriptor,
    expected: Option<&Message>,
    path: &[Step],
) -> Result<Resolved, String> {
    in_message(descriptor, &Vec::from_iter(expected), path, false)
}

fn in_message(
    descriptor: &MessageDescriptor,
    expected: &[&Message],
    path: &[Step],
    in_payload: bool,
) -> Result<Resolved, String> {
    let [Step::Field(name), rest @ ..] = path else {
        return Err(format!("{} is not a list or a map; remove the index", descriptor.full_name()));
    };
    let mut resolved = match descriptor.get_field_by_name(name) {
        Some(field) => {
            let values: Vec<&Value> =
                expected.iter().filter_map(|m| m.get(field.number())).collect();
            in_field(&field, &values, rest, in_payload)?
        }
        // Only a payload keeps unknown fields, and a diff names them by number.
        None if in_payload && rest.is_empty() && is_unknown_number(descriptor, name) => {
            Resolved { steps: Vec::new(), target: Target::Single(Kind::Bytes) }
        }
        None => return Err(no_such_field(descriptor, name)),
    };
    resolved.steps.insert(0, Step::Field(name.clone()));
    Ok(resolved)
}

fn is_unknown_number(descriptor: &MessageDescriptor, name: &str) -> bool {
    name.parse().is_ok_and(|number| descriptor.get_field(number).is_none())
}

fn in_field(
    field: &FieldDescriptor,
    expected: &[&Value],
    path: &[Step],
    in_payload: bool,
) -> Result<Resolved, String> {
    let kind = field.kind();
    let (key_kind, element_kind) = match kind.as_message().filter(|_| field.is_map()) {
        Some(entry) => (entry.map_entry_key_field().kind(), entry.map_entry_value_field().kind()),
        None if field.is_list() => (Kind::Uint64, kind),
        None => return in_single(field, kind, expected, path, in_payload),
    };
    let (step, rest) = match path {
        [] => {
            let target = if field.is_map() { Target::Map } else { Target::List(element_kind) };
            return Ok(Resolved { steps: Vec::new(), target });
        }
        [Step::Entry(key), rest @ ..] => {
            check_key(field, &key_kind, key)?;
            (Step::Entry(key.clone()), rest)
        }
        _ => (Step::EveryEntry, path),
    };
    let mut elements = Vec::new();
    for collection in expected {
        match collection {
            Value::List(items) => elements.extend(items),
            Value::Map(entries) => elements.extend(entries.values()),
            _ => {}
        }
    }
    let mut resolved = in_single(field, element_kind, &elements, rest, in_payload)?;
    resolved.steps.insert(0, step);
    Ok(resolved)
}

fn in_single(
    field: &FieldDescriptor,
    kind: Kind,
    expected: &[&Value],
    path: &[Step],
    in_payload: bool,
) -> Result<Resolved, String> {
    let messages: Vec<&Message> = expected.iter().filter_map(|value| value.as_message()).collect();
    match (&kind, path) {
        (_, []) => Ok(Resolved { steps: Vec::new(), target: Target::Single(kind) }),
        (Kind::Message(inner), _) => in_message(inner, &messages, path, in_payload),
        _ if field.parent_message().full_name() == ANY && field.number() == ANY_VALUE => {
            in_payloads(&messages, path)
        }
        (_, [Step::Field(_), ..]) => {
            Err(format!("`{}` has no fields; end the path there", field.name()))
        }
        _ => Err(format!("`{}` takes no index here; remove it", field.name())),
    }
}

/// The path must fit one of the types that the expected message packs at this place.
fn in_payloads(payloads: &[&Message], path: &[Step]) -> Result<Resolved, String> {
    let mut errors = Vec::new();
    let mut untried = payloads.to_vec();
    while let Some(descriptor) = untried.first().map(|payload| payload.descriptor.clone()) {
        let (same_type, others): (Vec<_>, _) =
            untried.into_iter().partition(|payload| payload.is(descriptor.full_name()));
        match in_message(&descriptor, &same_type, path, true) {
            Ok(resolved) => return Ok(resolved),
            Err(error) => errors.push(error),
        }
        untried = others;
    }
    if errors.is_empty() {
        return Err("the expected message packs no known type in that `Any`, \
                    so it is compared as bytes; end the path at `value`"
            .to_owned());
    }
    Err(errors.join(" And "))
}

fn check_key(field: &FieldDescriptor, key_kind: &Kind, key: &Key) -> Result<(), String> {
    let within = |low: i128, high: i128| matches!(key, Key::Int(n) if (low..=high).contains(n));
    let (fits, form) = match key_kind {
        Kind::String => (matches!(key, Key::Text(_)), "a string in double quotes"),
        Kind::Bool => (matches!(key, Key::Bool(_)), "true or false"),
        Kind::Uint32 | Kind::Fixed32 => (within(0, u32::MAX.into()), "a u32"),
        Kind::Uint64 | Kind::Fixed64 => (within(0, u64::MAX.into()), "a number from 0 up"),
        Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 => {
            (within(i64::MIN.into(), i64::MAX.into()), "an i64")
        }
        _ => (within(i32::MIN.into(), i32::MAX.into()), "an i32"),
    };
    if fits { Ok(()) } else { Err(format!("`{}` has no [{key}]; write {form}", field.name())) }
}

fn no_such_field(descriptor: &MessageDescriptor, name: &str) -> String {
    let message = descriptor.full_name();
    if let Some(oneof) = descriptor.oneofs().find(|oneof| oneof.name() == name) {
        let members: Vec<String> = oneof.fields().map(|field| field.name().to_owned()).collect();
        return format!(
            "`{name}` is a oneof of {message}; name its members: {}",
            members.join(", ")
        );
    }
    match nearest(name, descriptor.fields().map(|field| field.name().to_owned())) {
        Some(field) => format!("{message} has no field `{name}`; did you mean `{field}`?"),
        None => format!("{message} has no field `{name}`, nor any other; remove the path"),
    }
}
