//! A message as a tree in one canonical form: a stored zero without presence is gone, maps are
//! sorted, and each `Any` of a known type is unpacked.

use std::borrow::Cow;
use std::collections::BTreeMap;

use prost::bytes::Bytes;
use prost_reflect::{
    self as reflect, Cardinality, DynamicMessage, EnumDescriptor, FieldDescriptor, Kind, MapKey,
    MessageDescriptor, ReflectMessage,
};

use super::path::Key;
use crate::schema::registry::message_named;
use crate::schema::well_known::{
    ANY, ANY_TYPE_URL, ANY_VALUE, DURATION, FIELD_MASK, LIST_VALUE, STRUCT, TIMESTAMP,
};

#[derive(Debug, Clone)]
pub(crate) enum Value {
    Bool(bool),
    Int(i128),
    Float {
        number: f64,
        is_f32: bool,
    },
    Enum(i32, EnumDescriptor),
    Text(String),
    Bytes(Bytes),
    Message(Message),
    List(Vec<Value>),
    Map(BTreeMap<Key, Value>),
    /// A field with presence that an expectation in JSON writes as `null`.
    Unset,
}

#[derive(Debug, Clone)]
pub(crate) struct Message {
    pub descriptor: MessageDescriptor,
    /// The fields that are set, by number. In an expectation from text, all that it writes.
    pub fields: Vec<Field>,
    /// The bytes that it was read from, if it is the payload of an `Any`.
    pub packed: Option<Box<Bytes>>,
    /// Whether the test gave it as empty bytes, which even a partial match takes literally.
    pub is_exact: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Field {
    pub number: u32,
    /// It is `None` for an unknown field, whose value is its encoding.
    pub descriptor: Option<FieldDescriptor>,
    pub value: Value,
}

/// Why a message could not be read through its schema.
#[derive(Debug, Clone)]
pub(crate) struct Unreadable {
    pub path: String,
    pub cause: String,
}

impl Message {
    pub fn decode(descriptor: &MessageDescriptor, bytes: Bytes) -> Result<Self, Unreadable> {
        match DynamicMessage::decode(descriptor.clone(), bytes.clone()) {
            Ok(message) => Ok(Self::new(message, 0)),
            Err(error) => Err(match too_deep_at(descriptor, &bytes) {
                Some(path) => Unreadable {
                    path,
                    cause: format!("it is nested deeper than {MAX_DEPTH} levels"),
                },
                None => Unreadable { path: String::new(), cause: error.to_string() },
            }),
        }
    }

    pub fn empty(descriptor: MessageDescriptor) -> Self {
        Self { descriptor, fields: Vec::new(), packed: None, is_exact: false }
    }

    fn new(mut source: DynamicMessage, depth: usize) -> Self {
        let mut message = Self::empty(source.descriptor());
        message.fields.reserve_exact(source.fields().count());
        for (field, value) in source.take_fields() {
            let value = Value::new(value, &field.kind(), depth);
            message.fields.push(Field { number: field.number(), descriptor: Some(field), value });
        }
        let mut unknown: BTreeMap<u32, Vec<u8>> = BTreeMap::new();
        for field in source.unknown_fields() {
            field.encode(unknown.entry(field.number()).or_default());
        }
        for (number, bytes) in unknown {
            message.fields.push(Field {
                number,
                descriptor: None,
                value: Value::Bytes(bytes.into()),
            });
        }
        // prost counts depth afresh in each `Any` payload, so the total is bounded here.
        if message.is(ANY) && depth < MAX_DEPTH {
            message.unpack(depth);
        }
        message.fields.sort_by_key(|field| field.number);
        message
    }

    /// Leaves the payload as bytes if its type is unknown or it does not parse.
    fn unpack(&mut self, depth: usize) {
        let bytes = match self.get(ANY_VALUE) {
            Some(Value::Bytes(bytes)) => bytes.clone(),
            _ => Bytes::new(),
        };
        let payload_type = message_named(self.payload_type_name(), self.descriptor.parent_pool());
        let payload = payload_type.map(|known| DynamicMessage::decode(known, bytes.clone()));
        if let Some(Ok(payload)) = payload {
            let payload = Self { packed: Some(Box::new(bytes)), ..Self::new(payload, depth + 1) };
            self.fields.retain(|field| field.number != ANY_VALUE);
            self.fields.push(Field {
                number: ANY_VALUE,
                descriptor: self.descriptor.get_field(ANY_VALUE),
                value: Value::Message(payload),
            });
        }
    }

    pub fn is(&self, full_name: &str) -> bool {
        self.descriptor.full_name() == full_name
    }

    pub fn get(&self, number: u32) -> Option<&Value> {
        self.fields.iter().find(|field| field.number == number).map(|field| &field.value)
    }

    pub fn get_mut(&mut self, number: u32) -> Option<&mut Value> {
        self.fields.iter_mut().find(|field| field.number == number).map(|field| &mut field.value)
    }

    pub fn get_by_name(&self, name: &str) -> Option<&Value> {
        self.fields.iter().find(|field| field.name() == name).map(|field| &field.value)
    }

    /// The type URL of an `Any`.
    pub fn type_url(&self) -> &str {
        match self.get(ANY_TYPE_URL) {
            Some(Value::Text(url)) => url,
            _ => "",
        }
    }

    pub fn payload_type_name(&self) -> &str {
        self.type_url().rsplit('/').next().unwrap_or_default()
    }

    /// The payload of an `Any`, as it was sent.
    pub fn payload_bytes(&self) -> Option<&[u8]> {
        match self.get(ANY_VALUE) {
            Some(Value::Message(payload)) => payload.packed.as_deref().map(Bytes::as_ref),
            Some(Value::Bytes(bytes)) => Some(bytes),
            _ => Some(&[]),
        }
    }

    /// The seconds and nanoseconds of a timestamp or a duration.
    pub fn as_time(&self) -> Option<(i128, i128)> {
        let part = |number: u32| match self.get(number) {
            Some(Value::Int(part)) => *part,
            _ => 0,
        };
        (self.is(TIMESTAMP) || self.is(DURATION)).then(|| (part(1), part(2)))
    }

    pub fn is_wrapper(&self) -> bool {
        let name = self.descriptor.full_name().strip_prefix("google.protobuf.");
        let wrapped = name.and_then(|name| name.strip_suffix("Value"));
        wrapped.is_some_and(|kind| !["", "List", "Enum"].contains(&kind))
    }

    /// Whether the message stands for one value, so that a zero in it is meant.
    pub fn is_single_value(&self) -> bool {
        self.as_time().is_some() || self.is_wrapper()
    }

    /// Whether the message stands for its first field, a list or a map.
    pub fn is_collection(&self) -> bool {
        [FIELD_MASK, STRUCT, LIST_VALUE].contains(&self.descriptor.full_name())
    }
}

/// Whether unset differs from the default. prost cannot leave a `required` field unset.
pub(crate) fn has_presence(field: &FieldDescriptor) -> bool {
    field.supports_presence() && field.cardinality() != Cardinality::Required
}

/// The kind of a single value, or of each element of a list or a map.
pub(crate) fn element_kind(field: &FieldDescriptor) -> Kind {
    match field.kind() {
        Kind::Message(entry) if field.is_map() => entry.map_entry_value_field().kind(),
        kind => kind,
    }
}

impl Field {
    pub fn name(&self) -> Cow<'_, str> {
        match &self.descriptor {
            Some(field) => field.name().into(),
            None => self.number.to_string().into(),
        }
    }
}

impl Value {
    /// What reading `field` gives when it is not set.
    pub fn default_of(field: &FieldDescriptor) -> Self {
        Self::new(reflect::Value::default_value_for_field(field), &field.kind(), MAX_DEPTH)
    }

    pub fn as_message(&self) -> Option<&Message> {
        match self {
            Self::Message(message) => Some(message),
            _ => None,
        }
    }

    /// The elements of a list or a map, or else the value itself.
    pub fn elements(&self) -> Box<dyn Iterator<Item = &Self> + '_> {
        match self {
            Self::List(items) => Box::new(items.iter()),
            Self::Map(entries) => Box::new(entries.values()),
            single => Box::new(std::iter::once(single)),
        }
    }

    pub fn elements_mut(&mut self) -> Box<dyn Iterator<Item = &mut Self> + '_> {
        match self {
            Self::List(items) => Box::new(items.iter_mut()),
            Self::Map(entries) => Box::new(entries.values_mut()),
            single => Box::new(std::iter::once(single)),
        }
    }

    fn new(value: reflect::Value, kind: &Kind, depth: usize) -> Self {
        match value {
            reflect::Value::Bool(flag) => Self::Bool(flag),
            reflect::Value::I32(number) => Self::Int(number.into()),
            reflect::Value::I64(number) => Self::Int(number.into()),
            reflect::Value::U32(number) => Self::Int(number.into()),
            reflect::Value::U64(number) => Self::Int(number.into()),
            reflect::Value::F32(number) => Self::Float { number: number.into(), is_f32: true },
            reflect::Value::F64(number) => Self::Float { number, is_f32: false },
            reflect::Value::String(text) => Self::Text(text),
            reflect::Value::Bytes(bytes) => Self::Bytes(bytes),
            reflect::Value::EnumNumber(number) => match kind {
                Kind::Enum(names) => Self::Enum(number, names.clone()),
                _ => Self::Int(number.into()),
            },
            reflect::Value::Message(message) => Self::Message(Message::new(message, depth + 1)),
            reflect::Value::List(items) => {
                Self::List(items.into_iter().map(|item| Self::new(item, kind, depth)).collect())
            }
            reflect::Value::Map(entries) => {
                let entry = kind.as_message().map(|entry| entry.map_entry_value_field().kind());
                let kind = entry.as_ref().unwrap_or(kind);
                let convert = |(key, value)| (map_key(key), Self::new(value, kind, depth));
                Self::Map(entries.into_iter().map(convert).collect())
            }
        }
    }
}

pub(crate) fn map_key(key: MapKey) -> Key {
    match key {
        MapKey::Bool(flag) => Key::Bool(flag),
        MapKey::I32(number) => Key::Int(number.into()),
        MapKey::I64(number) => Key::Int(number.into()),
        MapKey::U32(number) => Key::Int(number.into()),
        MapKey::U64(number) => Key::Int(number.into()),
        MapKey::String(text) => Key::Text(text),
    }
}

/// prost's recursion limit.
pub(crate) const MAX_DEPTH: usize = 100;

/// The path of a message below [`MAX_DEPTH`], without indices or keys.
pub(crate) fn too_deep_at(descriptor: &MessageDescriptor, bytes: &[u8]) -> Option<String> {
    let mut names = descend(descriptor, bytes, 0)?;
    names.reverse();
    Some(names.join("."))
}

fn descend(descriptor: &MessageDescriptor, bytes: &[u8], depth: usize) -> Option<Vec<String>> {
    if depth > MAX_DEPTH {
        return Some(Vec::new());
    }
    // Read as `Empty`, every field is unknown, and the decoder goes one level down only.
    let level = DynamicMessage::decode(().descriptor(), bytes).ok()?;
    level.unknown_fields().find_map(|unknown| {
        let field = descriptor.get_field(unknown.number()).filter(|field| !field.is_group())?;
        let Kind::Message(inner) = field.kind() else { return None };
        let mut encoded = Vec::new();
        unknown.encode(&mut encoded);
        let mut content = encoded.as_slice();
        for _varint in ["tag", "length"] {
            prost::decode_length_delimiter(&mut content).ok()?;
        }
        let mut names = descend(&inner, content, depth + 1)?;
        if !descriptor.is_map_entry() {
            names.push(field.name().to_owned());
        }
        Some(names)
    })
}
