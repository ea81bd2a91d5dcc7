//! Hashes the parts of a value that must be exactly equal under the rules. Values that match have
//! the same fingerprint, so a list can be paired without comparing each element with each other.
//!
//! Zero stands for "nothing known", and adds nothing to the fingerprint of the parent.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::options::kinds::PathOption;
use crate::options::scope::Scope;
use crate::schema::well_known::ANY;
use crate::tree::value::{Field, Message, Value, has_presence};

/// The fingerprints of the expected and of the actual elements of a list.
pub(crate) fn of_elements(
    expected: &[&Value],
    actual: &[&Value],
    scope: &Scope<'_>,
) -> [Vec<u64>; 2] {
    let shared = if scope.is_partial { numbers_set_in_all(expected) } else { Vec::new() };
    let of_element = |element: &&Value| match element {
        // A partial element is known by the fields that every expected element asks for.
        Value::Message(message) => of_asked(message, scope, &shared),
        _ => of_value(element, scope),
    };
    [expected, actual].map(|elements| elements.iter().map(of_element).collect())
}

/// Where the comparison is partial, only the fields with these numbers count.
pub(crate) fn of_asked(message: &Message, scope: &Scope<'_>, asked: &[u32]) -> u64 {
    of_message(message, scope, |field| !scope.is_partial || asked.contains(&field.number))
}

fn numbers_set_in_all(elements: &[&Value]) -> Vec<u32> {
    let mut messages = elements.iter().filter_map(|element| element.as_message());
    let first = messages.next().into_iter().flat_map(|message| &message.fields);
    let mut numbers: Vec<u32> = first.map(|field| field.number).collect();
    for message in messages {
        numbers.retain(|number| message.get(*number).is_some());
    }
    numbers
}

pub(crate) fn of_value(value: &Value, scope: &Scope<'_>) -> u64 {
    match value {
        Value::Unset => 0,
        Value::Bool(flag) => hash(flag),
        Value::Int(number) => hash(number),
        Value::Enum(number, _) => hash(number),
        Value::Text(text) => hash(text),
        Value::Bytes(bytes) => hash(bytes),
        Value::Float { .. } if scope.tolerance.applies_to_floats() => 0,
        Value::Float { number, .. } if number.is_nan() => hash("NaN"),
        // Adding zero turns -0.0 into 0.0.
        Value::Float { number, .. } => hash((number + 0.0).to_bits()),
        Value::Message(message) => of_message(message, scope, |_| !scope.is_partial),
        Value::List(_) | Value::Map(_) if scope.has(&PathOption::AllowingExtra) => 0,
        Value::List(_) if scope.has_entry_rules() => 0,
        Value::List(items) => scope.any_entry().map_or(0, |element| {
            let is_ordered = !scope.has(&PathOption::Unordered) && scope.list_key().is_none();
            let place = |index: usize| is_ordered.then_some(index);
            sum(items
                .iter()
                .enumerate()
                .map(|(i, item)| hash((place(i), of_value(item, &element)))))
        }),
        Value::Map(entries) => sum(entries
            .iter()
            .filter_map(|(key, value)| Some(hash((key, of_value(value, &scope.entry(key)?)))))),
    }
}

fn of_message(message: &Message, scope: &Scope<'_>, counts: impl Fn(&Field) -> bool) -> u64 {
    let Some(scope) = &scope.within(message) else { return 0 };
    let is_loose_time = scope.tolerance.time_margin.is_some() && message.as_time().is_some();
    if is_loose_time || (message.is(ANY) && scope.has_field_rules()) {
        return 0;
    }
    sum(message.fields.iter().filter(|field| counts(field)).map(|field| of_field(field, scope)))
}

fn of_field(field: &Field, parent: &Scope<'_>) -> u64 {
    let Some(scope) = parent.field(field) else { return 0 };
    let own = of_value(&field.value, &scope);
    let equals_unset = field.descriptor.as_ref().is_some_and(|descriptor| {
        let is_lenient = scope.rules.unset_as_default || !scope.is_selected || scope.is_partial;
        let has_default = is_lenient || !has_presence(descriptor);
        let is_default = || own == 0 || own == of_value(&scope.default_of(descriptor), &scope);
        matches!(field.value, Value::Unset) || (has_default && is_default())
    });
    if equals_unset { 0 } else { hash((field.number, own)) }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn sum(parts: impl Iterator<Item = u64>) -> u64 {
    parts.fold(0, u64::wrapping_add)
}
