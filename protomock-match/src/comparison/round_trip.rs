//! Finds the fields of a schema that a Rust type cannot hold.
//!
//! A type that was written by hand, or generated from an older proto, drops such a field when it is
//! decoded. A test that writes or names the field would then check nothing.

use std::collections::{HashMap, HashSet};

use prost::Message as _;
use prost_reflect::{
    self as reflect, DynamicMessage, FieldDescriptor, Kind, MapKey, MessageDescriptor,
};

use crate::format::parse::Parsed;
use crate::options::kinds::Setting;
use crate::options::rules::Rules;
use crate::options::scope::Scope;
use crate::schema::well_known::ANY;
use crate::tree::path::{self, Step};
use crate::tree::value::{Message, Value, element_kind};
use crate::walk::compare::{Effort, Walk};

/// Decodes bytes as one Rust type, and encodes them again.
pub(crate) struct RoundTrip {
    rust_name: &'static str,
    run: fn(&[u8]) -> Option<Vec<u8>>,
}

impl RoundTrip {
    pub fn of<T: prost::Message + Default>() -> Self {
        let run = |bytes: &[u8]| Some(T::decode(bytes).ok()?.encode_to_vec());
        Self { rust_name: std::any::type_name::<T>(), run }
    }

    /// Fails with the first field or value of a text that the Rust type would lose.
    pub fn check_written(&self, parsed: &Parsed) -> Result<(), String> {
        let Ok(written) = &parsed.written else { return Ok(()) };
        self.check_fields(written, &mut Vec::new(), &mut HashSet::new())?;

        let kept = (self.run)(&parsed.encoded);
        let kept = kept.and_then(|bytes| Message::decode(&written.descriptor, bytes.into()).ok());
        let Some(kept) = kept else { return Ok(()) };
        let mut rules = Rules::default();
        let mut walk = Walk::new(Effort::Describe(1));
        rules.set(Setting::Partially, &written.descriptor)?;
        walk.message(written, &kept, &Scope::root(&rules));
        match walk.found.differences.first() {
            Some(lost) => Err(format!(
                "{} cannot hold the value of `{}`; give that field the type that the proto has",
                self.rust_name,
                lost.path()
            )),
            None => Ok(()),
        }
    }

    /// Fails if the Rust type lacks a field on the way to `path`.
    pub fn check_named(&self, root: &MessageDescriptor, path: &str) -> Result<(), String> {
        let mut message = Some(root.clone());
        let mut fields = Vec::new();
        for step in path::parse(path)? {
            let Step::Field(name) = step else { continue };
            let Some(field) = message.and_then(|message| message.get_field_by_name(&name)) else {
                break;
            };
            message = element_kind(&field).as_message().cloned();
            fields.push(field);
            self.check_field(&fields)?;
        }
        Ok(())
    }

    /// `parents` leads to `message`. Each chain of field numbers is tried once.
    fn check_fields(
        &self,
        message: &Message,
        parents: &mut Vec<FieldDescriptor>,
        tried: &mut HashSet<Vec<u32>>,
    ) -> Result<(), String> {
        for field in &message.fields {
            let Some(descriptor) = &field.descriptor else { continue };
            parents.push(descriptor.clone());
            if tried.insert(parents.iter().map(FieldDescriptor::number).collect()) {
                self.check_field(parents)?;
            }
            // To the Rust type, the payload of an `Any` is only bytes.
            for inner in field.value.elements().filter_map(Value::as_message) {
                if !message.is(ANY) {
                    self.check_fields(inner, parents, tried)?;
                }
            }
            parents.pop();
        }
        Ok(())
    }

    /// Sets the last of `fields` to something other than zero, and looks whether it comes back.
    fn check_field(&self, fields: &[FieldDescriptor]) -> Result<(), String> {
        let (Some(probe), Some(last)) = (probe(fields), fields.last()) else { return Ok(()) };
        let root = fields[0].parent_message().clone();
        let Ok(_) = DynamicMessage::decode(root.clone(), &*probe.encode_to_vec()) else {
            return Ok(()); // It is nested too deeply to be tried.
        };
        let kept = (self.run)(&probe.encode_to_vec());
        let kept = kept.and_then(|bytes| DynamicMessage::decode(root, &*bytes).ok());
        if kept.is_some_and(|kept| is_set(&kept, fields)) {
            return Ok(());
        }
        let path = Vec::from_iter(fields.iter().map(FieldDescriptor::name)).join(".");
        Err(format!(
            "{} has no field for `{path}`, so it would be lost; add the field with tag {} and the \
             type that the proto has, or leave it out",
            self.rust_name,
            last.number()
        ))
    }
}

/// A message that sets each of `fields` inside the one before it, and nothing else.
fn probe(fields: &[FieldDescriptor]) -> Option<DynamicMessage> {
    let (field, inner) = fields.split_first()?;
    let element =
        probe(inner).map_or_else(|| not_zero(&element_kind(field)), reflect::Value::Message);
    let value = match field.kind() {
        Kind::Message(entry) if field.is_map() => {
            let key = MapKey::default_value(&entry.map_entry_key_field().kind());
            reflect::Value::Map(HashMap::from([(key, element)]))
        }
        _ if field.is_list() => reflect::Value::List(vec![element]),
        _ => element,
    };
    let mut message = DynamicMessage::new(field.parent_message().clone());
    message.try_set_field(field, value).ok()?;
    Some(message)
}

fn not_zero(kind: &Kind) -> reflect::Value {
    use reflect::Value::*;
    match reflect::Value::default_value(kind) {
        Bool(_) => Bool(true),
        I32(_) => I32(1),
        I64(_) => I64(1),
        U32(_) => U32(1),
        U64(_) => U64(1),
        F32(_) => F32(1.0),
        F64(_) => F64(1.0),
        String(_) => String("a".into()),
        Bytes(_) => Bytes("a".into()),
        EnumNumber(default) => EnumNumber(default.wrapping_add(1)),
        message => message,
    }
}

fn is_set(message: &DynamicMessage, fields: &[FieldDescriptor]) -> bool {
    let Some((field, inner)) = fields.split_first() else { return true };
    let value = message.get_field(field);
    let element = match &*value {
        reflect::Value::List(items) => items.first(),
        reflect::Value::Map(entries) => entries.values().next(),
        single => Some(single),
    };
    let holds_the_rest =
        |element: &reflect::Value| element.as_message().is_none_or(|m| is_set(m, inner));
    message.has_field(field) && element.is_some_and(holds_the_rest)
}
