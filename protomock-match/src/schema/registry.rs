//! Finds the schema of a Rust type or of a type name. A file is decoded when first needed.

use std::any::{TypeId, type_name};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, LazyLock, Mutex, PoisonError, RwLock, RwLockReadGuard};

use prost::Message;
use prost_reflect::prost_types::FileDescriptorProto;
use prost_reflect::{DescriptorPool, FieldDescriptor, FileDescriptor, Kind, MessageDescriptor};

use super::generated::{PROTOMOCK_SCHEMAS, Schema, WELL_KNOWN};
use super::linking::link;
use super::well_known::ANY;
use crate::secrecy::SecretNames;

/// A Rust type, as the registry knows it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TypeKey {
    pub(crate) id: TypeId,
    pub(crate) name: &'static str,
}

impl TypeKey {
    pub fn of<T: ?Sized + 'static>() -> Self {
        Self { id: TypeId::of::<T>(), name: type_name::<T>() }
    }
}

/// A message's descriptor, and what follows from it for every value of the type.
#[derive(Debug)]
pub struct MessageSchema {
    pub descriptor: MessageDescriptor,
    pub may_hold_any: bool,

    has_secrets: bool,
}

#[derive(Default)]
struct Registry {
    files: HashMap<&'static str, &'static [u8]>,
    /// The file and the full name of each type.
    by_type: HashMap<TypeId, (&'static str, &'static str)>,
    /// The same for the types that generated code could not name, by their Rust paths.
    by_rust_path: HashMap<String, (&'static str, &'static str)>,
    file_by_name: BTreeMap<&'static str, &'static str>,
    redacted_fields: HashSet<&'static str>,
    /// One pool for each file, with its imports, so that equal names in unrelated files never meet.
    pools: Mutex<HashMap<&'static str, Result<DescriptorPool, String>>>,
    schemas: Mutex<HashMap<TypeId, Option<Arc<MessageSchema>>>>,
}

/// What tests have registered while they run.
#[derive(Default)]
pub(crate) struct Late {
    pub pools: Vec<DescriptorPool>,
    pub redacted_fields: HashSet<String>,
    pub schemas: HashMap<TypeId, Arc<MessageSchema>>,
    pub printers: HashMap<TypeId, Printer>,
}

/// Prints an encoded message as its type's `{:#?}` does.
pub(crate) type Printer = fn(&[u8]) -> Option<String>;

pub(crate) static LATE: LazyLock<RwLock<Late>> = LazyLock::new(RwLock::default);

pub(crate) fn late() -> RwLockReadGuard<'static, Late> {
    LATE.read().unwrap_or_else(PoisonError::into_inner)
}

impl MessageSchema {
    pub(crate) fn new(descriptor: MessageDescriptor) -> Arc<Self> {
        let may_hold_any = may_hold(&descriptor, |_| false);
        let has_secrets = reaches(&descriptor, is_debug_redact);
        Arc::new(Self { descriptor, may_hold_any, has_secrets })
    }

    /// Whether `Debug` could print a field that a report must hide.
    pub fn has_secrets(&self) -> bool {
        self.has_secrets
            || (SecretNames::in_force().is_some() && reaches(&self.descriptor, is_redacted))
    }
}

static REGISTRY: LazyLock<Registry> = LazyLock::new(|| {
    let mut generated: Vec<&Schema> = PROTOMOCK_SCHEMAS.iter().collect();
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
        for message in schema.nearby_messages {
            registry.by_rust_path.entry(message.rust_path()).or_insert((schema.file, message.name));
            registry.file_by_name.entry(message.name).or_insert(schema.file);
        }
    }
    registry
});

impl Registry {
    /// The file and the full name of a type that generated code has registered.
    fn find(&self, rust_type: TypeKey) -> Option<&(&'static str, &'static str)> {
        self.by_type.get(&rust_type.id).or_else(|| {
            (!self.by_rust_path.is_empty())
                .then(|| self.by_rust_path.get(&rust_type.name.replace("r#", "")))?
        })
    }

    fn message(&self, file: &'static str, name: &str) -> Result<MessageDescriptor, String> {
        let mut pools = self.pools.lock().unwrap_or_else(PoisonError::into_inner);
        let pool = pools.entry(file).or_insert_with(|| {
            let mut pool = DescriptorPool::new();
            self.add_file(&mut pool, file).map(|()| pool)
        });
        pool.clone()?.get_message_by_name(name).ok_or_else(|| format!("{file} lacks {name}"))
    }

    fn add_file(&self, pool: &mut DescriptorPool, file: &str) -> Result<(), String> {
        if pool.get_file_by_name(file).is_some() {
            return Ok(());
        }
        let name = file.split('#').next().unwrap_or(file);
        let proto = match self.files.get(file).filter(|bytes| !bytes.is_empty()) {
            Some(bytes) => {
                FileDescriptorProto::decode(*bytes).map_err(|e| format!("{name}: {e}"))?
            }
            None => {
                let known = DescriptorPool::global().get_file_by_name(file).ok_or_else(|| {
                    format!(
                        "it imports {name}, which is not registered in that version; \
                         generate both in one run, and include the module of each package"
                    )
                });
                known?.file_descriptor_proto().clone()
            }
        };
        for import in &proto.dependency {
            self.add_file(pool, import)?;
        }
        link(pool, proto)
    }
}

pub fn schema_of(rust_type: TypeKey) -> Option<Arc<MessageSchema>> {
    let Some((file, name)) = REGISTRY.find(rust_type) else {
        return late().schemas.get(&rust_type.id).cloned();
    };
    let mut schemas = REGISTRY.schemas.lock().unwrap_or_else(PoisonError::into_inner);
    let describe = || REGISTRY.message(file, name).ok().map(MessageSchema::new);
    schemas.entry(rust_type.id).or_insert_with(describe).clone()
}

/// The descriptor of `T`, or the advice for a type that has none.
pub fn descriptor_of<T: 'static>() -> Result<MessageDescriptor, String> {
    let rust_type = TypeKey::of::<T>();
    let schema = schema_of(rust_type).ok_or_else(|| no_schema(rust_type, type_name::<T>()))?;
    Ok(schema.descriptor.clone())
}

/// Why a type has no schema, and what to do.
pub fn no_schema(rust_type: TypeKey, rust_name: &str) -> String {
    let registered = REGISTRY.find(rust_type);
    match registered.and_then(|(file, name)| REGISTRY.message(file, name).err()) {
        Some(cause) => format!("{rust_name} has no schema, because {cause}"),
        None => format!(
            "{rust_name} has no schema; use `normalizing`, which needs none, or give it one with \
             `register_descriptors` and then `register_type` or a `MockRpc`; a type that \
             protomock-build generates has one wherever its mock cfg holds"
        ),
    }
}

/// The type that an `Any` names. `near` is searched first.
pub(crate) fn message_named(name: &str, near: &DescriptorPool) -> Option<MessageDescriptor> {
    let registered = || REGISTRY.message(REGISTRY.file_by_name.get(name)?, name).ok();
    near.get_message_by_name(name).or_else(registered).or_else(|| late_message(name))
}

fn late_message(name: &str) -> Option<MessageDescriptor> {
    late().pools.iter().find_map(|pool| pool.get_message_by_name(name))
}

/// Does nothing more once a file cannot be added.
fn copy_file(file: &FileDescriptor, pool: &mut DescriptorPool) -> Option<()> {
    if pool.get_file_by_name(file.name()).is_none() {
        for import in file.dependencies() {
            copy_file(&import, pool)?;
        }
        pool.add_file_descriptor_proto(file.file_descriptor_proto().clone()).ok()?;
    }
    Some(())
}

/// `message`, in a pool that also has each registered type that `text` names in a type URL.
pub(crate) fn with_types_named_in(text: &str, message: &MessageDescriptor) -> MessageDescriptor {
    let mut pool = message.parent_pool().clone();
    for after_slash in text.split('/').skip(1) {
        let mut words = after_slash.split(|c: char| !c.is_alphanumeric() && c != '.' && c != '_');
        let name = words.next().filter(|name| pool.get_message_by_name(name).is_none());
        // A file that cannot be added leaves the parser to report the type as unknown.
        if let Some(payload) = name.and_then(|name| message_named(name, &pool)) {
            copy_file(&payload.parent_file(), &mut pool);
        }
    }
    pool.get_message_by_name(message.full_name()).unwrap_or_else(|| message.clone())
}

/// Whether a report must hide the field.
pub(crate) fn is_redacted(field: &FieldDescriptor) -> bool {
    is_debug_redact(field) || SecretNames::is_secret(field.full_name())
}

pub(crate) fn is_debug_redact(field: &FieldDescriptor) -> bool {
    let name = field.full_name();
    REGISTRY.redacted_fields.contains(name) || late().redacted_fields.contains(name)
}

pub(crate) fn is_float(field: &FieldDescriptor) -> bool {
    matches!(field.kind(), Kind::Float | Kind::Double)
}

/// Whether a value of the type can hold such a field at any depth, also inside an `Any`.
pub(crate) fn may_hold(message: &MessageDescriptor, wanted: fn(&FieldDescriptor) -> bool) -> bool {
    reaches(message, |field| wanted(field) || field.parent_message().full_name() == ANY)
}

pub(crate) fn reaches(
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
