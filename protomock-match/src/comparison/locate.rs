//! Finds which field a getter reads, by changing one field at a time and watching its result.
//! A closure has no name to print, and a report must name the field.

use prost::Message;
use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, MapKey, ReflectMessage, Value};

use crate::schema::registry::{MessageSchema, is_redacted, reaches};
use crate::tree::path::Key;
use crate::tree::value::map_key;

/// Each trial encodes the whole message, so a search gives up after this many bytes.
const TRIAL_BYTES: usize = 8 << 20;

pub(crate) struct Located {
    pub path: String,
    /// Whether the field is, holds or is inside one marked `debug_redact`.
    pub is_secret: bool,
}

enum Hop {
    Field(FieldDescriptor),
    Index(usize),
    Key(MapKey),
}

/// `reacts` returns whether the getter's result differs for a changed, encoded message.
pub(crate) fn locate_field(
    schema: &MessageSchema,
    encoded: &[u8],
    reacts: &dyn Fn(&[u8]) -> bool,
) -> Option<Located> {
    let original = DynamicMessage::decode(schema.descriptor.clone(), encoded).ok()?;
    let mut changed = Vec::new();
    let mut budget = TRIAL_BYTES;
    let mut is_complete = true;
    visit(&original, &mut Vec::new(), &mut |hops| {
        budget = budget.saturating_sub(encoded.len());
        is_complete &= budget > 0;
        if !is_complete {
            return;
        }
        let mut trial = Value::Message(original.clone());
        if change(&mut trial, hops).is_some()
            && trial.as_message().is_some_and(|trial| reacts(&trial.encode_to_vec()))
        {
            changed.push(hops.iter().map(Step::new).collect::<Vec<_>>());
        }
    });
    // The field that the getter returns is the one that contains every change to which it reacts.
    let mut steps = changed.into_iter().filter(|_| is_complete).reduce(|mut shared, other| {
        shared.truncate(shared.iter().zip(&other).take_while(|(a, b)| a.text == b.text).count());
        shared
    })?;
    if let Some(secret) = steps.iter().position(|step| step.is_redacted) {
        steps.truncate(secret + 1);
    }
    let last_field = steps.iter().rfind(|step| step.text.starts_with('.'))?;
    let is_secret = last_field.is_redacted || last_field.holds_secret;
    let path: String = steps.iter().map(|step| step.text.as_str()).collect();
    Some(Located { path: path[1..].to_owned(), is_secret })
}

struct Step {
    text: String,
    is_redacted: bool,
    holds_secret: bool,
}

impl Step {
    fn new(hop: &Hop) -> Self {
        let key = match hop {
            Hop::Index(index) => Key::index(*index),
            Hop::Key(key) => map_key(key.clone()),
            Hop::Field(field) => {
                let holds_secret =
                    field.kind().as_message().is_some_and(|m| reaches(m, is_redacted));
                let text = format!(".{}", field.name());
                return Self { text, is_redacted: is_redacted(field), holds_secret };
            }
        };
        Self { text: format!("[{key}]"), is_redacted: false, holds_secret: false }
    }
}

/// Calls `found` for each place that can be changed without taking anything away, since a getter
/// may unwrap or index.
fn visit(message: &DynamicMessage, hops: &mut Vec<Hop>, found: &mut dyn FnMut(&[Hop])) {
    for field in message.descriptor().fields() {
        let is_set = message.has_field(&field);
        let mut members =
            field.containing_oneof().into_iter().flat_map(|o| Vec::from_iter(o.fields()));
        if !is_set && members.any(|member| message.has_field(&member)) {
            continue;
        }
        let value = message.get_field(&field);
        hops.push(Hop::Field(field));
        if is_set {
            visit_value(&value, hops, found)
        } else {
            found(hops)
        }
        hops.pop();
    }
}

fn visit_value(value: &Value, hops: &mut Vec<Hop>, found: &mut dyn FnMut(&[Hop])) {
    let entries: Vec<(Hop, &Value)> = match value {
        Value::Message(message) => return visit(message, hops, found),
        Value::List(items) => (0..).map(Hop::Index).zip(items).collect(),
        Value::Map(entries) => entries.iter().map(|(key, v)| (Hop::Key(key.clone()), v)).collect(),
        _ => Vec::new(),
    };
    found(hops);
    for (hop, entry) in entries {
        hops.push(hop);
        visit_value(entry, hops, found);
        hops.pop();
    }
}

fn change(root: &mut Value, hops: &[Hop]) -> Option<()> {
    let mut value = root;
    let mut kind = Kind::Bool;
    for hop in hops {
        value = match hop {
            Hop::Index(index) => value.as_list_mut()?.get_mut(*index)?,
            Hop::Key(key) => value.as_map_mut()?.get_mut(key)?,
            Hop::Field(field) => {
                kind = field.kind();
                value.as_message_mut()?.get_field_mut(field)
            }
        };
    }
    match value {
        Value::Bool(flag) => *flag ^= true,
        Value::I32(number) | Value::EnumNumber(number) => *number ^= 1,
        Value::I64(number) => *number ^= 1,
        Value::U32(number) => *number ^= 1,
        Value::U64(number) => *number ^= 1,
        Value::F32(number) => *number = if *number == 1.0 { 2.0 } else { 1.0 },
        Value::F64(number) => *number = if *number == 1.0 { 2.0 } else { 1.0 },
        Value::String(text) => text.push('x'),
        Value::Bytes(bytes) => *bytes = [bytes, &b"x"[..]].concat().into(),
        // Reaching an unset message has set it.
        Value::Message(_) => {}
        Value::List(items) => items.push(Value::default_value(&kind)),
        Value::Map(entries) => {
            let entry = kind.as_message()?;
            let key = MapKey::default_value(&entry.map_entry_key_field().kind());
            entries
                .entry(key)
                .or_insert(Value::default_value(&entry.map_entry_value_field().kind()));
        }
    }
    Some(())
}
