//! Puts the zeros that a text writes back into its message, so that `partially` checks them.

use std::collections::HashMap;

use prost_reflect::{DynamicMessage, FieldDescriptor, Kind};
use serde_json::Value as Json;

use super::outline::{Outline, Written};
use crate::schema::well_known::{ANY, ANY_VALUE, VALUE};
use crate::tree::path::Key;
use crate::tree::value::{Field, Message, Value, has_presence, map_key};

pub(crate) fn restore_from_text(message: &mut Message, outline: &Outline<'_>) {
    restore_collection(message);
    let mut elements_seen: HashMap<u32, usize> = HashMap::new();
    for (name, written) in outline {
        let Some(field) = field_in_text(message, name) else { continue };
        let (value, inner) = match (restored(message, &field), written) {
            (value, Written::Message(inner)) => (value, inner),
            // The payload of an `Any`, written as bytes.
            (Value::Message(payload), Written::Scalar(_)) => {
                payload.is_exact = payload.fields.is_empty();
                continue;
            }
            _ => continue,
        };
        let (element, inner) = match value {
            Value::List(items) => {
                let seen = elements_seen.entry(field.number()).or_default();
                *seen += 1;
                (items.get_mut(*seen - 1), Some(inner))
            }
            Value::Map(entries) => {
                let value = inner.iter().find_map(|entry| match entry {
                    ("value", Written::Message(value)) => Some(value),
                    _ => None,
                });
                (value.and_then(|_| entries.get_mut(&key_in_text(&field, inner)?)), value)
            }
            single => (Some(single), Some(inner)),
        };
        if let (Some(Value::Message(element)), Some(inner)) = (element, inner) {
            restore_from_text(element, inner);
        }
    }
}

fn field_in_text(message: &Message, name: &str) -> Option<FieldDescriptor> {
    let descriptor = &message.descriptor;
    if name.starts_with('[') {
        return descriptor.get_field(ANY_VALUE).filter(|_| message.is(ANY));
    }
    // A group goes by the name of its type.
    descriptor
        .get_field_by_name(name)
        .or_else(|| descriptor.get_field_by_name(&name.to_lowercase()))
}

fn key_in_text(map: &FieldDescriptor, entry: &Outline<'_>) -> Option<Key> {
    let Kind::Message(descriptor) = map.kind() else { return None };
    let text = entry.iter().find_map(|entry| match entry {
        ("key", Written::Scalar(key)) => Some(format!("key: {key}")),
        _ => None,
    });
    let entry = DynamicMessage::parse_text_format(descriptor, &text.unwrap_or_default()).ok()?;
    entry.get_field_by_number(1)?.into_owned().into_map_key().map(map_key)
}

pub(crate) fn restore_from_json(message: &mut Message, json: &Json) {
    if has_own_json_form(message) {
        return restore_collections(message);
    }
    if message.is(ANY) {
        if let Some(Value::Message(payload)) = message.get_mut(ANY_VALUE) {
            let is_wrapped = has_own_json_form(payload) || payload.is(ANY);
            restore_from_json(payload, if is_wrapped { &json["value"] } else { json });
        }
        return;
    }
    for (name, json) in json.as_object().into_iter().flatten() {
        let descriptor = &message.descriptor;
        let field = descriptor.get_field_by_json_name(name);
        let Some(field) = field.or_else(|| descriptor.get_field_by_name(name)) else { continue };
        let restore = |value: &mut Value, json: &Json| {
            if let Value::Message(element) = value {
                restore_from_json(element, json);
            }
        };
        match restored(message, &field) {
            Value::List(items) => {
                for (index, item) in items.iter_mut().enumerate() {
                    restore(item, &json[index]);
                }
            }
            Value::Map(entries) => {
                for (key, value) in entries {
                    match key {
                        Key::Text(key) => restore(value, &json[key]),
                        other => restore(value, &json[other.to_string()]),
                    }
                }
            }
            single => restore(single, json),
        }
    }
}

fn has_own_json_form(message: &Message) -> bool {
    message.is_single_value() || message.is_collection() || message.is(VALUE)
}

fn restore_collections(message: &mut Message) {
    restore_collection(message);
    for value in message.fields.iter_mut().flat_map(|field| field.value.elements_mut()) {
        if let Value::Message(inner) = value {
            restore_collections(inner);
        }
    }
}

/// Whoever writes an empty mask, `Struct` or list means that it is empty.
fn restore_collection(message: &mut Message) {
    if let Some(field) = message.descriptor.get_field(1).filter(|_| message.is_collection()) {
        restored(message, &field);
    }
}

/// The value of a field that was written. If it is not stored, it was a zero or a `null`.
pub(crate) fn restored<'m>(message: &'m mut Message, field: &FieldDescriptor) -> &'m mut Value {
    let fields = &mut message.fields;
    let number = field.number();
    let place =
        fields.binary_search_by_key(&number, |field| field.number).unwrap_or_else(|place| {
            let value = if has_presence(field) { Value::Unset } else { Value::default_of(field) };
            fields.insert(place, Field { number, descriptor: Some(field.clone()), value });
            place
        });
    &mut fields[place].value
}
