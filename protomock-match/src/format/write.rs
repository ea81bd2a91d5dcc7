//! Writes a message in protobuf's text format, whole and exactly, but for its secrets.

use std::fmt::Write;

use prost::bytes::Bytes;
use prost_reflect::{Kind, MessageDescriptor};

use super::parse::parse_text;
use crate::schema::registry::is_debug_redact;
use crate::schema::well_known::{ANY, ANY_VALUE};
use crate::text::is_proto_name;
use crate::tree::path::Key;
use crate::tree::value::{Field, Message, Value};

/// With its braces, and a line for each field. Maps are sorted.
pub fn to_text(descriptor: &MessageDescriptor, encoded: Bytes) -> Result<String, String> {
    let message = Message::decode(descriptor, encoded).map_err(|error| error.cause)?;
    let mut text = String::new();
    write_message(&mut text, &message, 0);
    Ok(text)
}

fn write_message(text: &mut String, message: &Message, depth: usize) {
    let start = text.len();
    text.push_str("{\n");
    write_fields(text, message, depth + 1);
    if text.len() == start + 2 {
        text.pop();
    } else {
        indent(text, depth);
    }
    text.push('}');
}

fn write_fields(text: &mut String, message: &Message, depth: usize) {
    if let Some(Value::Message(payload)) = message.get(ANY_VALUE).filter(|_| message.is(ANY)) {
        return write_any(text, message.type_url(), payload, depth);
    }
    for field in message.fields.iter().filter(|field| !is_secret(field)) {
        let Some(descriptor) = &field.descriptor else { continue };
        let name = match descriptor.kind() {
            Kind::Message(group) if descriptor.is_group() => group.name().to_owned(),
            _ => descriptor.name().to_owned(),
        };
        let Value::Map(entries) = &field.value else {
            for element in field.value.elements() {
                write_field(text, &name, element, depth);
            }
            continue;
        };
        for (key, value) in entries {
            let key = match key {
                Key::Bool(flag) => Value::Bool(*flag),
                Key::Int(number) => Value::Int(*number),
                Key::Text(key) => Value::Text(key.clone()),
            };
            indent(text, depth);
            let _ = writeln!(text, "{name} {{");
            write_field(text, "key", &key, depth + 1);
            write_field(text, "value", value, depth + 1);
            indent(text, depth);
            text.push_str("}\n");
        }
    }
}

/// A payload stays bytes where its text would not give the same ones back, unless it has a secret,
/// or a map, whose bytes come in any order.
fn write_any(text: &mut String, url: &str, payload: &Message, depth: usize) {
    let sent = payload.packed.as_deref().cloned().unwrap_or_default();
    let has_map = holds(payload, |field| matches!(&field.value, Value::Map(map) if map.len() > 1));
    let has_unknown = holds(payload, |field| field.descriptor.is_none());
    let is_loose = holds(payload, is_secret) || (has_map && !has_unknown);
    let read_back = as_read_back(payload).filter(|read_back| is_loose || *read_back == sent);
    let is_word = |name: &str| {
        is_proto_name(name) && !name.split('.').any(|part| part.starts_with(char::is_numeric))
    };
    if read_back.is_some()
        && url.split_once('/').is_some_and(|(host, name)| is_word(host) && is_word(name))
    {
        indent(text, depth);
        let _ = write!(text, "[{url}] ");
        write_message(text, payload, depth);
        return text.push('\n');
    }
    let bytes = if holds(payload, is_secret) { read_back.unwrap_or_default() } else { sent };
    write_field(text, "type_url", &Value::Text(url.to_owned()), depth);
    write_field(text, "value", &Value::Bytes(bytes), depth);
}

/// The encoding of what its text says. That lacks its secrets and its unknown fields.
pub(crate) fn as_read_back(message: &Message) -> Option<Bytes> {
    let mut text = String::new();
    write_fields(&mut text, message, 0);
    parse_text(&message.descriptor, &text).ok().map(|parsed| parsed.encoded)
}

fn write_field(text: &mut String, name: &str, value: &Value, depth: usize) {
    indent(text, depth);
    text.push_str(name);
    let _ = match value {
        Value::Message(message) => {
            text.push(' ');
            write_message(text, message, depth);
            Ok(())
        }
        Value::Bool(flag) => write!(text, ": {flag}"),
        Value::Int(number) => write!(text, ": {number}"),
        Value::Float { number, is_f32 } => write!(text, ": {}", float(*number, *is_f32)),
        Value::Enum(number, names) => match names.get_value(*number) {
            Some(known) => write!(text, ": {}", known.name()),
            None => write!(text, ": {number}"),
        },
        Value::Text(string) => {
            write!(text, ": \"{}\"", String::from_iter(string.chars().map(character)))
        }
        Value::Bytes(bytes) => write!(text, ": \"{}\"", String::from_iter(bytes.iter().map(byte))),
        Value::List(_) | Value::Map(_) | Value::Unset => Ok(()),
    };
    text.push('\n');
}

fn float(number: f64, is_f32: bool) -> String {
    if number.is_nan() {
        return if number.is_sign_negative() { "-nan" } else { "nan" }.to_owned();
    }
    // The parser reads a `float` as a `double` first, which may round it to its neighbour.
    let short = format!("{:?}", number as f32);
    let is_enough = is_f32 && short.parse().is_ok_and(|read: f64| f64::from(read as f32) == number);
    if is_enough { short } else { format!("{number:?}") }
}

fn character(c: char) -> String {
    let is_visible = !c.is_ascii() && c.escape_debug().len() == 1;
    if is_visible {
        c.into()
    } else {
        c.encode_utf8(&mut [0; 4]).as_bytes().iter().map(byte).collect()
    }
}

fn byte(byte: &u8) -> String {
    match byte {
        b'"' | b'\\' | b'\n' | b'\r' | b'\t' => byte.escape_ascii().to_string(),
        b' '..=b'~' => char::from(*byte).into(),
        _ => format!("\\{byte:03o}"),
    }
}

fn indent(text: &mut String, depth: usize) {
    text.extend(std::iter::repeat_n("  ", depth));
}

fn is_secret(field: &Field) -> bool {
    field.descriptor.as_ref().is_some_and(is_debug_redact)
}

/// Whether it sets such a field at any depth.
fn holds(message: &Message, wanted: fn(&Field) -> bool) -> bool {
    message.fields.iter().any(|field| {
        let mut inner = field.value.elements().filter_map(Value::as_message);
        wanted(field) || inner.any(|inner| holds(inner, wanted))
    })
}
