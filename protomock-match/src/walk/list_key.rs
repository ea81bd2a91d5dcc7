//! The key by which `keyed_by` knows an element.

use crate::print::render::{self, REDACTED};
use crate::schema::registry::is_redacted;
use crate::tree::path::{self, Key, Step};
use crate::tree::value::Value;

/// The value at `path`, where an unset field reads as its default.
pub(crate) fn key_value(element: &Value, path: &[Step]) -> Option<Value> {
    let default;
    let value = match (element, path.first()) {
        (_, None) => return Some(element.clone()),
        (Value::Message(message), Some(Step::Field(name))) => match message.get_by_name(name) {
            None | Some(Value::Unset) => {
                default = Value::default_of(&message.descriptor.get_field_by_name(name)?);
                &default
            }
            Some(value) => value,
        },
        (Value::List(items), Some(Step::Entry(Key::Int(index)))) => items.get(*index as usize)?,
        (Value::Map(entries), Some(Step::Entry(key))) => entries.get(key)?,
        _ => return None,
    };
    key_value(value, &path[1..])
}

/// Whether the path passes a field marked `debug_redact`.
fn is_secret(element: &Value, path: &[Step]) -> bool {
    (0..path.len()).any(|length| match (key_value(element, &path[..length]), &path[length]) {
        (Some(Value::Message(parent)), Step::Field(name)) => {
            parent.descriptor.get_field_by_name(name).as_ref().is_some_and(is_redacted)
        }
        _ => false,
    })
}

/// As in `sku "tea"`.
pub(crate) fn printed_key(element: &Value, key: &str) -> String {
    let path = path::parse(key).unwrap_or_default();
    match key_value(element, &path) {
        _ if is_secret(element, &path) => format!("{key} {REDACTED}"),
        Some(value) => format!("{key} {}", render::value(&value)),
        None => format!("no {key}"),
    }
}
