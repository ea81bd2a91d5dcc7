//! Strips a file's descriptor to what comparing needs.

use std::collections::{BTreeMap, HashMap};

use prost::Message;
use prost_reflect::DescriptorPool;
use prost_types::{
    DescriptorProto, EnumDescriptorProto, FieldOptions, FileDescriptorProto, MessageOptions,
};

use crate::catalog::{Catalog, declarations, default_json_name};

pub(crate) struct Stripper<'c> {
    catalog: &'c Catalog<'c>,
    keys: HashMap<String, String>,
}

impl<'c> Stripper<'c> {
    pub fn new(catalog: &'c Catalog<'c>) -> Self {
        Self { catalog, keys: HashMap::new() }
    }

    /// The file's key and its encoded descriptor, which is empty if protomock has the file itself.
    pub fn strip(&mut self, file: &FileDescriptorProto) -> (String, Vec<u8>) {
        let name = file.name();
        // Also ends a circle of imports, which a set may have that no compiler made.
        self.keys.insert(name.to_owned(), name.to_owned());
        // protoc's descriptor.proto may be newer than protomock's, and have more types.
        let known = DescriptorPool::global();
        let is_known = |name: &str| {
            known.get_message_by_name(name).is_some() || known.get_enum_by_name(name).is_some()
        };
        if file.package() == "google.protobuf"
            && known.get_file_by_name(name).is_some()
            && declarations(file).iter().all(|(name, _)| is_known(name))
        {
            return (name.to_owned(), Vec::new());
        }
        let mut proto = FileDescriptorProto {
            package: file.package.clone(),
            dependency: type_imports(file, self.catalog).map(|import| self.key(import)).collect(),
            message_type: file.message_type.iter().map(strip_message).collect(),
            enum_type: file.enum_type.iter().map(strip_enum).collect(),
            syntax: file.syntax.clone(),
            ..Default::default()
        };
        let key = format!("{name}#{:016x}", stable_hash(&proto.encode_to_vec()));
        self.keys.insert(name.to_owned(), key.clone());
        proto.name = Some(key.clone());
        (key, proto.encode_to_vec())
    }

    fn key(&mut self, file: &FileDescriptorProto) -> String {
        let known = self.keys.get(file.name()).cloned();
        known.unwrap_or_else(|| self.strip(file).0)
    }
}

/// The files that declare the types of `file`'s fields. Imports that serve options do not count.
pub(crate) fn type_imports<'c>(
    file: &FileDescriptorProto,
    catalog: &Catalog<'c>,
) -> impl Iterator<Item = &'c FileDescriptorProto> + use<'c> {
    let names = declarations(file).into_iter().flat_map(|(_, declared)| declared.field_types());
    let homes = names.map(|name| catalog.types[name].file).filter(|home| home.name != file.name);
    BTreeMap::from_iter(homes.map(|home| (home.name(), home))).into_values()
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
        let default = default_json_name(field.name());
        field.json_name.take_if(|json_name| *json_name == default);
    }
    for oneof in &mut stripped.oneof_decl {
        oneof.options = None;
    }
    stripped
}

fn strip_enum(item: &EnumDescriptorProto) -> EnumDescriptorProto {
    let allow_alias = item.options.as_ref().and_then(|options| options.allow_alias);
    let mut value = item.value.clone();
    for value in value.iter_mut() {
        value.options = None;
    }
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
