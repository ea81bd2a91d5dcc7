//! Finds the schema of a Rust type or of a type name. A file is decoded when first needed.

use std::any::{TypeId, type_name};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use prost::Message;
use prost_reflect::prost_types::{self, FileDescriptorProto};
use prost_reflect::{DescriptorPool, FieldDescriptor, Kind, MessageDescriptor};

use super::well_known::ANY;

/// One proto file, as generated code registers it.
#[derive(Debug)]
pub struct Schema {
    file: &'static str,
    descriptor: &'static [u8],
    messages: &'static [NamedType],
    redacted_fields: &'static [&'static str],
}

type NamedType = (&'static str, fn() -> TypeId);

impl Schema {
    /// `descriptor` is an encoded `FileDescriptorProto`, or empty for a well-known file.
    pub const fn new(
        file: &'static str,
        descriptor: &'static [u8],
        messages: &'static [NamedType],
        redacted_fields: &'static [&'static str],
    ) -> Self {
        Self { file, descriptor, messages, redacted_fields }
    }
}

inventory::collect!(Schema);

macro_rules! well_known {
    ($($file:literal: $($name:literal = $rust:ty),+;)+) => {
        &[$(Schema::new(
            concat!("google/protobuf/", $file, ".proto"),
            &[],
            &[$((concat!("google.protobuf.", $name), TypeId::of::<$rust>)),+],
            &[],
        )),+]
    };
}

static WELL_KNOWN: &[Schema] = well_known! {
    "any": "Any" = prost_types::Any;
    "api": "Api" = prost_types::Api, "Method" = prost_types::Method, "Mixin" = prost_types::Mixin;
    "descriptor": "FileDescriptorSet" = prost_types::FileDescriptorSet,
        "FileDescriptorProto" = FileDescriptorProto, "DescriptorProto" = prost_types::DescriptorProto;
    "duration": "Duration" = prost_types::Duration;
    "empty": "Empty" = ();
    "field_mask": "FieldMask" = prost_types::FieldMask;
    "source_context": "SourceContext" = prost_types::SourceContext;
    "struct": "Struct" = prost_types::Struct, "Value" = prost_types::Value,
        "ListValue" = prost_types::ListValue;
    "timestamp": "Timestamp" = prost_types::Timestamp;
    "type": "Type" = prost_types::Type, "Field" = prost_types::Field, "Enum" = prost_types::Enum,
        "EnumValue" = prost_types::EnumValue, "Option" = prost_types::Option;
    "wrappers": "BoolValue" = bool, "Int32Value" = i32, "Int64Value" = i64, "UInt32Value" = u32,
        "UInt64Value" = u64, "FloatValue" = f32, "DoubleValue" = f64, "StringValue" = String,
        "BytesValue" = Vec<u8>, "BytesValue" = prost::bytes::Bytes;
};

/// A message's descriptor, and what follows from it for every value of the type.
#[derive(Debug)]
pub(crate) struct MessageSchema {
    pub descriptor: MessageDescriptor,
    pub may_hold_any: bool,
    /// Whether `Debug` could print a field marked `debug_redact`.
    pub has_secrets: bool,
}

#[derive(Default)]
struct Registry {
    files: HashMap<&'static str, &'static [u8]>,
    /// The file and the full name of each type.
    by_type: HashMap<TypeId, (&'static str, &'static str)>,
    file_by_name: BTreeMap<&'static str, &'static str>,
    redacted_fields: HashSet<&'static str>,
    /// One pool for each file, with its imports, so that equal names in unrelated files never meet.
    pools: Mutex<HashMap<&'static str, Option<DescriptorPool>>>,
    schemas: Mutex<HashMap<TypeId, Option<Arc<MessageSchema>>>>,
}

static REGISTRY: LazyLock<Registry> = LazyLock::new(|| {
    let mut generated: Vec<&Schema> = inventory::iter::<Schema>.into_iter().collect();
    // The linker's order is arbitrary.
    generated.sort_by_key(|schema| schema.file);
    let mut registry = Registry::default();
    for schema in WELL_KNOWN.iter().chain(generated) {
        registry.files.insert(schema.file, schema.descriptor);
        registry.redacted_fields.extend(schema.redacted_fields);
        for (name, type_id) in schema.messages {
            registry.by_type.entry(type_id()).or_insert((schema.file, name));
            registry.file_by_name.entry(name).or_insert(schema.file);
        }
    }
    registry
});

impl Registry {
    fn message(&self, file: &'static str, name: &str) -> Option<MessageDescriptor> {
        let mut pools = self.pools.lock().unwrap_or_else(PoisonError::into_inner);
        let pool = pools.entry(file).or_insert_with(|| {
            let mut pool = DescriptorPool::new();
            self.add_file(&mut pool, file).map(|()| pool)
        });
        pool.as_ref()?.get_message_by_name(name)
    }

    fn add_file(&self, pool: &mut DescriptorPool, file: &str) -> Option<()> {
        if pool.get_file_by_name(file).is_some() {
            return Some(());
        }
        let proto = match self.files.get(file).filter(|bytes| !bytes.is_empty()) {
            Some(bytes) => FileDescriptorProto::decode(*bytes).ok()?,
            None => {
                DescriptorPool::global().get_file_by_name(file)?.file_descriptor_proto().clone()
            }
        };
        for import in &proto.dependency {
            self.add_file(pool, import)?;
        }
        pool.add_file_descriptor_proto(proto).ok()
    }
}

pub(crate) fn schema_of(rust_type: TypeId) -> Option<Arc<MessageSchema>> {
    let (file, name) = REGISTRY.by_type.get(&rust_type)?;
    let mut schemas = REGISTRY.schemas.lock().unwrap_or_else(PoisonError::into_inner);
    let describe = || {
        let descriptor = REGISTRY.message(file, name)?;
        let may_hold_any = may_hold(&descriptor, |_| false);
        let has_secrets = reaches(&descriptor, is_redacted);
        Some(Arc::new(MessageSchema { descriptor, may_hold_any, has_secrets }))
    };
    schemas.entry(rust_type).or_insert_with(describe).clone()
}

/// The descriptor of `T`, or the advice for a type that has none.
pub(crate) fn descriptor_of<T: 'static>() -> Result<MessageDescriptor, String> {
    let schema = schema_of(TypeId::of::<T>()).ok_or_else(|| no_schema(type_name::<T>()))?;
    Ok(schema.descriptor.clone())
}

pub(super) fn no_schema(rust_name: &str) -> String {
    format!(
        "this needs the schema of {rust_name}, and none is registered; generate the type with \
         protomock-build (for another crate's type, with extern_path), and check that \
         its mock cfg holds in this build"
    )
}

/// The type that an `Any` names. `near` is searched first.
pub(super) fn message_named(name: &str, near: &DescriptorPool) -> Option<MessageDescriptor> {
    let registered = || REGISTRY.message(REGISTRY.file_by_name.get(name)?, name);
    near.get_message_by_name(name).or_else(registered)
}

/// `message`, in a pool that also has each registered type that `text` names in a type URL.
pub(super) fn with_types_named_in(text: &str, message: &MessageDescriptor) -> MessageDescriptor {
    let mut pool = message.parent_pool().clone();
    for after_slash in text.split('/').skip(1) {
        let mut words = after_slash.split(|c: char| !c.is_alphanumeric() && c != '.' && c != '_');
        if let Some(file) = words.next().and_then(|name| REGISTRY.file_by_name.get(name)) {
            // A file that cannot be added leaves the parser to report the type as unknown.
            REGISTRY.add_file(&mut pool, file);
        }
    }
    pool.get_message_by_name(message.full_name()).unwrap_or_else(|| message.clone())
}

pub(super) fn is_redacted(field: &FieldDescriptor) -> bool {
    REGISTRY.redacted_fields.contains(field.full_name())
}

pub(super) fn is_float(field: &FieldDescriptor) -> bool {
    matches!(field.kind(), Kind::Float | Kind::Double)
}

/// Whether a value of the type can hold such a field at any depth, also inside an `Any`.
pub(super) fn may_hold(message: &MessageDescriptor, wanted: fn(&FieldDescriptor) -> bool) -> bool {
    reaches(message, |field| wanted(field) || field.parent_message().full_name() == ANY)
}

pub(super) fn reaches(
    message: &MessageDescriptor,
    wanted: impl Fn(&FieldDescriptor) -> bool,
) -> bool {
    let mut seen = HashSet::new();
    let mut pending = vec![message.clone()];
    while let Some(message) = pending.pop() {
        for field in message.fields() {
            if wanted(&field) {
                return true;
            }
            if let Kind::Message(inner) = field.kind()
                && seen.insert(inner.full_name().to_owned())
            {
                pending.push(inner);
            }
        }
    }
    false
}
