//! Decides which descriptors each package's module embeds, and strips them to what comparing needs.
//!
//! A file is embedded in its own package's module, since users include only the packages that they
//! need. A file whose types are extern has no such module, so the packages that use it embed it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use prost::Message;
use prost_reflect::{DescriptorPool, FieldDescriptor, FileDescriptor, Kind, MessageDescriptor};
use prost_types::{
    DescriptorProto, EnumDescriptorProto, FieldOptions, FileDescriptorProto, FileDescriptorSet,
    MessageOptions, MethodDescriptorProto, ServiceDescriptorProto,
};

use crate::settings::Settings;

/// No proto can declare a service of this name.
pub(crate) const NAMING_SERVICE: &str = "protomock naming";

pub(crate) struct PackageSchemas {
    pub package: String,
    pub files: Vec<SchemaFile>,
}

pub(crate) struct SchemaFile {
    /// The file's name and a hash of its content, so that two versions in one binary stay apart.
    pub key: String,
    pub descriptor: Vec<u8>,
    /// The messages whose Rust types this package can name.
    pub messages: BTreeSet<String>,
    pub redacted_fields: Vec<String>,
}

impl PackageSchemas {
    /// A made-up service with one RPC for each message. prost resolves the Rust path of each, with
    /// every setting applied, and hands them to the service generator in this package's module.
    pub fn naming_request(&self) -> FileDescriptorProto {
        let messages = self.files.iter().flat_map(|file| &file.messages);
        let method = messages.map(|name| MethodDescriptorProto {
            name: Some("Name".to_owned()),
            input_type: Some(format!(".{name}")),
            output_type: Some(format!(".{name}")),
            options: Some(Default::default()),
            ..Default::default()
        });
        let name = Some(NAMING_SERVICE.to_owned());
        let service =
            ServiceDescriptorProto { name: name.clone(), method: method.collect(), options: None };
        FileDescriptorProto {
            name,
            package: Some(self.package.clone()),
            service: vec![service],
            ..Default::default()
        }
    }
}

pub(crate) fn plan(
    set: &FileDescriptorSet,
    pool: &DescriptorPool,
    settings: &Settings,
) -> Vec<PackageSchemas> {
    let mut packages: BTreeMap<&str, Embedded> = BTreeMap::new();
    for proto in &set.file {
        if let Some(file) = pool.get_file_by_name(proto.name()) {
            packages.entry(proto.package()).or_default().add_own(&file, settings);
        }
    }
    let mut stripper = Stripper { built_in: DescriptorPool::global(), keys: HashMap::new() };
    let mut planned = Vec::new();
    for (package, Embedded(files)) in packages {
        let files = files.into_values().map(|(file, messages)| stripper.strip(&file, messages));
        let is_needed =
            |file: &SchemaFile| !file.descriptor.is_empty() || !file.messages.is_empty();
        let files: Vec<SchemaFile> = files.filter(is_needed).collect();
        if !files.is_empty() {
            planned.push(PackageSchemas { package: package.to_owned(), files });
        }
    }
    planned
}

/// One package's files, by name, with the messages to register from each.
#[derive(Default)]
struct Embedded(BTreeMap<String, (FileDescriptor, BTreeSet<String>)>);

impl Embedded {
    fn add_own(&mut self, file: &FileDescriptor, settings: &Settings) {
        if file.enums().any(|item| !settings.is_extern(item.full_name())) {
            self.messages_of(file);
        }
        let mut used = Vec::new();
        for message in all_messages(file).filter(|m| !settings.is_extern(m.full_name())) {
            used.extend(message.fields().map(|field| field.kind()));
            if !message.is_map_entry() {
                self.messages_of(file).insert(message.full_name().to_owned());
            }
        }
        for service in file.services() {
            let types = service.methods().flat_map(|rpc| [rpc.input(), rpc.output()]);
            used.extend(types.map(Kind::Message));
        }
        for kind in used {
            let Some((name, home)) = declaration(&kind) else { continue };
            if settings.is_extern(name) {
                self.add_with_imports(&home);
                // Only types that the generated code names: the other crate may lack the rest.
                if kind.as_message().is_some() {
                    self.messages_of(&home).insert(name.to_owned());
                }
            }
        }
    }

    fn add_with_imports(&mut self, file: &FileDescriptor) {
        if !self.0.contains_key(file.name()) {
            self.messages_of(file);
            type_imports(file).values().for_each(|import| self.add_with_imports(import));
        }
    }

    fn messages_of(&mut self, file: &FileDescriptor) -> &mut BTreeSet<String> {
        let entry = self.0.entry(file.name().to_owned());
        &mut entry.or_insert_with(|| (file.clone(), BTreeSet::new())).1
    }
}

fn all_messages(file: &FileDescriptor) -> impl Iterator<Item = MessageDescriptor> {
    let mut pending: Vec<MessageDescriptor> = file.messages().collect();
    std::iter::from_fn(move || {
        let message = pending.pop()?;
        pending.extend(message.child_messages());
        Some(message)
    })
}

fn all_fields(file: &FileDescriptor) -> impl Iterator<Item = FieldDescriptor> {
    all_messages(file).flat_map(|message| message.fields().collect::<Vec<_>>())
}

fn declaration(kind: &Kind) -> Option<(&str, FileDescriptor)> {
    match kind {
        Kind::Message(message) => Some((message.full_name(), message.parent_file())),
        Kind::Enum(item) => Some((item.full_name(), item.parent_file())),
        _ => None,
    }
}

/// The files that declare the types of `file`'s fields. Imports that serve options do not count.
fn type_imports(file: &FileDescriptor) -> BTreeMap<String, FileDescriptor> {
    let homes = all_fields(file).filter_map(|field| Some(declaration(&field.kind())?.1));
    homes.filter(|home| home != file).map(|home| (home.name().to_owned(), home)).collect()
}

struct Stripper {
    /// The well-known files, which protomock has itself.
    built_in: DescriptorPool,
    keys: HashMap<String, String>,
}

impl Stripper {
    fn strip(&mut self, file: &FileDescriptor, messages: BTreeSet<String>) -> SchemaFile {
        if file.package_name() == "google.protobuf"
            && self.built_in.get_file_by_name(file.name()).is_some()
        {
            let key = file.name().to_owned();
            return SchemaFile {
                key,
                descriptor: Vec::new(),
                messages,
                redacted_fields: Vec::new(),
            };
        }
        let full = file.file_descriptor_proto();
        let mut proto = FileDescriptorProto {
            package: full.package.clone(),
            dependency: type_imports(file).values().map(|import| self.key(import)).collect(),
            message_type: full.message_type.iter().map(strip_message).collect(),
            enum_type: full.enum_type.iter().map(strip_enum).collect(),
            syntax: full.syntax.clone(),
            ..Default::default()
        };
        let key = format!("{}#{:016x}", file.name(), stable_hash(&proto.encode_to_vec()));
        self.keys.insert(file.name().to_owned(), key.clone());
        proto.name = Some(key.clone());
        let redacted = all_fields(file).filter(is_redacted).map(|f| f.full_name().to_owned());
        SchemaFile {
            key,
            descriptor: proto.encode_to_vec(),
            messages,
            redacted_fields: redacted.collect(),
        }
    }

    fn key(&mut self, file: &FileDescriptor) -> String {
        let known = self.keys.get(file.name()).cloned();
        known.unwrap_or_else(|| self.strip(file, BTreeSet::new()).key)
    }
}

fn is_redacted(field: &FieldDescriptor) -> bool {
    let value = || field.options().get_field_by_name("debug_redact")?.as_bool();
    field.field_descriptor_proto().options.is_some() && value() == Some(true)
}

fn strip_message(message: &DescriptorProto) -> DescriptorProto {
    let map_entry = message.options.as_ref().and_then(|options| options.map_entry);
    let mut stripped = DescriptorProto {
        name: message.name.clone(),
        field: message.field.clone(),
        nested_type: message.nested_type.iter().map(strip_message).collect(),
        enum_type: message.enum_type.iter().map(strip_enum).collect(),
        oneof_decl: message.oneof_decl.clone(),
        options: map_entry.map(|_| MessageOptions { map_entry, ..Default::default() }),
        ..Default::default()
    };
    for field in &mut stripped.field {
        let packed = field.options.take().and_then(|options| options.packed);
        field.options = packed.map(|_| FieldOptions { packed, ..Default::default() });
        field.json_name.take_if(|json_name| {
            Some(&*json_name) == field.name.as_ref() && !json_name.contains('_')
        });
    }
    stripped.oneof_decl.iter_mut().for_each(|oneof| oneof.options = None);
    stripped
}

fn strip_enum(item: &EnumDescriptorProto) -> EnumDescriptorProto {
    let allow_alias = item.options.as_ref().and_then(|options| options.allow_alias);
    let mut value = item.value.clone();
    value.iter_mut().for_each(|value| value.options = None);
    EnumDescriptorProto {
        name: item.name.clone(),
        value,
        options: allow_alias
            .map(|_| prost_types::EnumOptions { allow_alias, ..Default::default() }),
        ..Default::default()
    }
}

/// FNV-1a. The standard library's hasher may change between releases, and checked-in code must not.
fn stable_hash(bytes: &[u8]) -> u64 {
    let step = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step)
}
