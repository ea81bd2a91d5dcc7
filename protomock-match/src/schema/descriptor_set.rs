//! Schemas that a test registers while it runs, and the Rust types that an RPC's path ties to them.

use std::any::{TypeId, type_name};
use std::collections::{HashMap, HashSet};
use std::fmt::Debug;
use std::io;
use std::sync::{LazyLock, Mutex, PoisonError};

use prost::Message;
use prost_reflect::prost_types::{FileDescriptorProto, FileDescriptorSet};
use prost_reflect::{DescriptorPool, DynamicMessage, MethodDescriptor, ReflectMessage, Value};

use super::linking::{each_message, link};
use super::registry::{LATE, MessageSchema, Printer, TypeKey, late, message_named, schema_of};
use crate::text::{nearest, one_line};

/// Registers an encoded `FileDescriptorSet` for the whole process. A `MockRpc` that is made after that
/// finds its types' schemas by its path, and [`register_type`] gives one to any other type. With a
/// schema, a type takes text, JSON and options, and hides its `debug_redact` fields.
///
/// It may be called again, and from parallel tests.
///
/// ```
/// use protomock::{Controller, proto_text};
/// use tonic_health::pb::{FILE_DESCRIPTOR_SET, HealthCheckRequest, HealthCheckResponse};
///
/// protomock::register_descriptors(FILE_DESCRIPTOR_SET)?;
/// let ctrl = Controller::new();
/// let check = ctrl.unary::<HealthCheckRequest, HealthCheckResponse>("/grpc.health.v1.Health/Check");
/// check.stub().with(proto_text("service: 'shop'")).returns(protomock::from_text("status: SERVING"));
/// # Ok::<(), std::io::Error>(())
/// ```
pub fn register_descriptors(encoded: impl AsRef<[u8]>) -> io::Result<()> {
    static KNOWN: LazyLock<Mutex<HashSet<Vec<u8>>>> = LazyLock::new(Mutex::default);
    let encoded = encoded.as_ref();
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    if known.contains(encoded) {
        return Ok(());
    }
    let (pool, redacted_fields) = read(encoded).map_err(|cause| {
        let text = format!(
            "register_descriptors: not a complete binary FileDescriptorSet: {cause}; make one with \
             `protoc --include_imports -o FILE` or `buf build -o FILE`"
        );
        io::Error::new(io::ErrorKind::InvalidData, text)
    })?;
    let mut late = LATE.write().unwrap_or_else(PoisonError::into_inner);
    late.pools.push(pool);
    late.redacted_fields.extend(redacted_fields);
    known.insert(encoded.to_vec());
    Ok(())
}

/// Gives the Rust type `T` the schema of the message with this full name, for the whole process. It is
/// for types that no build script of protomock's has seen, such as those of another crate.
///
/// ```
/// use protomock::{assert_that, proto_text, register_descriptors, register_type};
/// use tonic_health::pb::{FILE_DESCRIPTOR_SET, HealthCheckRequest};
///
/// register_descriptors(FILE_DESCRIPTOR_SET)?;
/// register_type::<HealthCheckRequest>("grpc.health.v1.HealthCheckRequest")?;
///
/// assert_that!(HealthCheckRequest { service: "shop".into() }, proto_text("service: 'shop'"));
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Errors
/// If no registered descriptors have that message, or if `T` already has the schema of another.
pub fn register_type<T: Message + 'static>(full_name: impl AsRef<str>) -> io::Result<()> {
    tie(TypeKey::of::<T>(), full_name.as_ref().trim_start_matches('.')).map_err(|cause| {
        io::Error::new(io::ErrorKind::InvalidInput, format!("register_type: {cause}"))
    })
}

fn tie(rust_type: TypeKey, name: &str) -> Result<(), String> {
    let Some(message) = message_named(name, &DescriptorPool::new()) else {
        let pools = late().pools.clone();
        let known = pools
            .iter()
            .flat_map(|pool| pool.all_messages().map(|known| known.full_name().to_owned()));
        let guess = nearest(name, known).map(|guess| format!(", or did you mean {guess:?}?"));
        return Err(format!(
            "no registered descriptors have {:?}; call `register_descriptors` first{}",
            one_line(name),
            guess.unwrap_or_default()
        ));
    };
    let schema = schema_of(rust_type).unwrap_or_else(|| {
        let schema = MessageSchema::new(message);
        LATE.write()
            .unwrap_or_else(PoisonError::into_inner)
            .schemas
            .entry(rust_type.id)
            .or_insert(schema)
            .clone()
    });
    match schema.descriptor.full_name() {
        own if own == name => Ok(()),
        other => {
            Err(format!("{} is a {other} already, and cannot also be a {name}", rust_type.name))
        }
    }
}

fn read(encoded: &[u8]) -> Result<(DescriptorPool, Vec<String>), String> {
    let set = FileDescriptorSet::decode(encoded).map_err(|cause| cause.to_string())?;
    let names: Vec<String> = set.file.iter().map(|file| file.name().to_owned()).collect();
    if names.is_empty() {
        return Err("it holds no file".to_owned());
    }
    let mut files = names.iter().cloned().zip(set.file).collect();
    let mut pool = DescriptorPool::new();
    for name in &names {
        add(name, &mut files, &mut pool)?;
    }

    // prost's descriptor types drop `debug_redact`.
    let set = DynamicMessage::decode(FileDescriptorSet::default().descriptor(), encoded);
    let mut redacted = Vec::new();
    for file in parts(&set.map_err(|cause| cause.to_string())?, "file") {
        find_redacted(&text(&file, "package"), &parts(&file, "message_type"), &mut redacted);
    }
    Ok((pool, redacted))
}

/// Keeps only types and services. An import that the set lacks matters only if a type is then missing.
fn add(
    name: &str,
    files: &mut HashMap<String, FileDescriptorProto>,
    pool: &mut DescriptorPool,
) -> Result<(), String> {
    let well_known =
        || Some(DescriptorPool::global().get_file_by_name(name)?.file_descriptor_proto().clone());
    let file = files.remove(name).or_else(well_known);
    let Some(mut file) = file.filter(|_| pool.get_file_by_name(name).is_none()) else {
        return Ok(());
    };
    for import in &file.dependency {
        add(import, files, pool)?;
    }
    let imports = file.dependency.iter().filter_map(|import| pool.get_file_by_name(import));
    let visible =
        imports.flat_map(|import| Vec::from_iter(import.dependencies().chain([import.clone()])));
    let visible: HashSet<String> = visible.map(|import| import.name().to_owned()).collect();
    file.dependency = visible.into_iter().collect();
    (file.public_dependency, file.weak_dependency, file.extension) = Default::default();
    file.source_code_info = None;
    each_message(&mut file.message_type, &mut |message| message.extension.clear());
    link(pool, file)
}

fn find_redacted(scope: &str, messages: &[DynamicMessage], found: &mut Vec<String>) {
    for message in messages {
        let name = format!("{scope}.{}", text(message, "name"));
        for field in parts(message, "field") {
            let options = field.get_field_by_name("options");
            let flag =
                options.as_ref().and_then(|o| o.as_message()?.get_field_by_name("debug_redact"));
            if flag.as_deref() == Some(&Value::Bool(true)) {
                found.push(format!("{}.{}", name.trim_start_matches('.'), text(&field, "name")));
            }
        }
        find_redacted(&name, &parts(message, "nested_type"), found);
    }
}

fn parts(descriptor: &DynamicMessage, list: &str) -> Vec<DynamicMessage> {
    let list = descriptor.get_field_by_name(list);
    list.iter()
        .filter_map(|list| list.as_list())
        .flatten()
        .filter_map(Value::as_message)
        .cloned()
        .collect()
}

fn text(descriptor: &DynamicMessage, field: &str) -> String {
    let value = descriptor.get_field_by_name(field);
    value.as_deref().and_then(Value::as_str).unwrap_or_default().to_owned()
}

#[derive(Clone, Copy, Debug)]
/// A message type that can be printed by its `Debug`, should it have no schema.
pub struct RustType {
    id: TypeId,
    pub name: &'static str,
    printer: Printer,
}

impl RustType {
    pub fn of<T: Message + Default + Debug + 'static>() -> Self {
        let printer = |bytes: &[u8]| Some(format!("{:#?}", T::decode(bytes).ok()?));
        Self { id: TypeId::of::<T>(), name: type_name::<T>(), printer }
    }

    pub(crate) fn register_printer(self) {
        LATE.write().unwrap_or_else(PoisonError::into_inner).printers.insert(self.id, self.printer);
    }
}

/// The kind of an RPC.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Streams {
    pub requests: bool,
    pub replies: bool,
}

/// Gives the request and the reply of an RPC their schemas, or failing that their printers.
pub fn introduce_rpc(
    service: &str,
    rpc: &str,
    streams: Streams,
    types: [RustType; 2],
) -> Result<(), String> {
    let described = find_rpc(service, rpc)?;
    if let Some(described) = &described {
        check_rpc(described, streams, &types)?;
    }
    let messages =
        described.into_iter().flat_map(|described| [described.input(), described.output()]);
    let schemas: Vec<_> = messages.map(MessageSchema::new).collect();
    for rust_type in types {
        rust_type.register_printer();
    }
    let mut late = LATE.write().unwrap_or_else(PoisonError::into_inner);
    for (rust_type, schema) in types.iter().zip(schemas) {
        late.schemas.entry(rust_type.id).or_insert(schema);
    }
    Ok(())
}

/// A service that no set has is no error, unless a sibling's name is so like it that it is a slip.
fn find_rpc(service: &str, rpc: &str) -> Result<Option<MethodDescriptor>, String> {
    let services: Vec<_> =
        late().pools.iter().flat_map(|pool| Vec::from_iter(pool.services())).collect();
    let rpcs = || services.iter().flat_map(|service| service.methods());
    let path =
        |rpc: &MethodDescriptor| format!("/{}/{}", rpc.parent_service().full_name(), rpc.name());
    let wanted = format!("/{service}/{rpc}");
    if let Some(found) = rpcs().find(|rpc| path(rpc) == wanted) {
        return Ok(Some(found));
    }
    let (package, name) = service.rsplit_once('.').unwrap_or(("", service));
    let is_meant = |rpc: &MethodDescriptor| {
        let known = rpc.parent_service();
        let is_near = strsim::osa_distance(&known.name().to_lowercase(), &name.to_lowercase()) <= 1;
        is_near && (package.is_empty() || known.package_name() == package)
    };
    match nearest(&wanted, rpcs().filter(is_meant).map(|rpc| path(&rpc))) {
        Some(guess) => {
            Err(format!("the registered descriptors have no {wanted}; did you mean {guess}?"))
        }
        None => Ok(None),
    }
}

fn check_rpc(
    rpc: &MethodDescriptor,
    streams: Streams,
    types: &[RustType; 2],
) -> Result<(), String> {
    let name = rpc.full_name();
    let described =
        Streams { requests: rpc.is_client_streaming(), replies: rpc.is_server_streaming() };
    if described != streams {
        let maker = match described {
            Streams { requests: false, replies: false } => "unary",
            Streams { requests: false, replies: true } => "server_streaming",
            Streams { requests: true, replies: false } => "client_streaming",
            Streams { requests: true, replies: true } => "bidirectional",
        };
        return Err(format!(
            "{name} is of another kind in the registered descriptors; use `{maker}`"
        ));
    }
    // A Rust type may have any name, but the name of another message in the same set is surely a
    // mistake.
    for (rust_type, message) in types.iter().zip([rpc.input(), rpc.output()]) {
        let own = rust_type.name.rsplit("::").next().unwrap_or_default();
        let mut messages = rpc
            .parent_pool()
            .all_messages()
            .filter(|_| !own.eq_ignore_ascii_case(&message.name().replace('_', "")));
        if messages
            .any(|other| other.name() == own && other.package_name() == message.package_name())
        {
            return Err(format!(
                "{name} has a {} where {own} is given; use that type",
                message.full_name()
            ));
        }
    }
    Ok(())
}
