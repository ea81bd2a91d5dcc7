//! Finds the declarations of a descriptor set by their full names.
//!
//! It checks nothing, since prost-reflect's pool rejects sets that protoc and prost accept.

use std::collections::{BTreeMap, BTreeSet};

use prost::Message;
use prost_types::{
    DescriptorProto, FileDescriptorProto, FileDescriptorSet, ServiceDescriptorProto,
};

pub(crate) struct Catalog<'s> {
    pub types: BTreeMap<String, Declaration<'s>>,
    pub services: BTreeMap<String, &'s ServiceDescriptorProto>,
}

#[derive(Clone, Copy)]
pub(crate) struct Declaration<'s> {
    pub file: &'s FileDescriptorProto,
    /// It is `None` for an enum.
    pub message: Option<&'s DescriptorProto>,
}

impl<'s> Catalog<'s> {
    pub fn new(set: &'s FileDescriptorSet) -> Self {
        let types = set.file.iter().flat_map(declarations).collect();
        let services = set.file.iter().flat_map(|file| {
            file.service.iter().map(|service| (joined(file.package(), service.name()), service))
        });
        Self { types, services: services.collect() }
    }
}

impl<'s> Declaration<'s> {
    /// Whether prost makes a struct of it.
    pub fn is_struct(&self) -> bool {
        self.message.is_some_and(|m| !m.options.as_ref().is_some_and(|options| options.map_entry()))
    }

    /// The full names of its fields' types.
    pub fn field_types(&self) -> impl Iterator<Item = &'s str> + use<'s> {
        let fields = self.message.into_iter().flat_map(|message| &message.field);
        fields.filter_map(|field| field.type_name().strip_prefix('.'))
    }
}

/// The messages and enums of `file`, at any depth, with their full names.
pub(crate) fn declarations(file: &FileDescriptorProto) -> Vec<(String, Declaration<'_>)> {
    let mut found = Vec::new();
    let mut scopes = vec![(file.package().to_owned(), &file.message_type, &file.enum_type)];
    while let Some((scope, messages, enums)) = scopes.pop() {
        for item in enums {
            found.push((joined(&scope, item.name()), Declaration { file, message: None }));
        }
        for message in messages {
            let name = joined(&scope, message.name());
            scopes.push((name.clone(), &message.nested_type, &message.enum_type));
            found.push((name, Declaration { file, message: Some(message) }));
        }
    }
    found
}

/// The full names of the requests and replies of `service`.
pub(crate) fn rpc_types(service: &ServiceDescriptorProto) -> impl Iterator<Item = &str> {
    let names = service.method.iter().flat_map(|rpc| [rpc.input_type(), rpc.output_type()]);
    names.map(|name| name.trim_start_matches('.'))
}

pub(crate) fn joined(scope: &str, name: &str) -> String {
    if scope.is_empty() { name.to_owned() } else { format!("{scope}.{name}") }
}

/// The full names of the fields marked `debug_redact` in an encoded set. prost's own descriptor
/// types drop that option.
pub(crate) fn redacted_fields(encoded: &[u8]) -> BTreeSet<String> {
    #[derive(Message)]
    struct Set {
        #[prost(message, repeated, tag = "1")]
        files: Vec<File>,
    }
    #[derive(Message)]
    struct File {
        #[prost(string, tag = "2")]
        package: String,
        #[prost(message, repeated, tag = "4")]
        messages: Vec<Type>,
    }
    #[derive(Message)]
    struct Type {
        #[prost(string, tag = "1")]
        name: String,
        #[prost(message, repeated, tag = "2")]
        fields: Vec<Field>,
        #[prost(message, repeated, tag = "3")]
        nested: Vec<Type>,
    }
    #[derive(Message)]
    struct Field {
        #[prost(string, tag = "1")]
        name: String,
        #[prost(message, tag = "8")]
        options: Option<Options>,
    }
    #[derive(Message)]
    struct Options {
        #[prost(bool, tag = "16")]
        debug_redact: bool,
    }

    let files = Set::decode(encoded).unwrap_or_default().files;
    let mut scopes: Vec<_> = files.into_iter().map(|file| (file.package, file.messages)).collect();
    let mut redacted = BTreeSet::new();
    while let Some((scope, messages)) = scopes.pop() {
        for Type { name, fields, nested } in messages {
            let message = joined(&scope, &name);
            let is_marked = |field: &&Field| field.options.as_ref().is_some_and(|o| o.debug_redact);
            redacted.extend(fields.iter().filter(is_marked).map(|f| joined(&message, &f.name)));
            scopes.push((message, nested));
        }
    }
    redacted
}

/// What JSON calls a field that has no `json_name`.
pub(crate) fn default_json_name(name: &str) -> String {
    let mut parts = name.split('_');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |name, part| {
        let (initial, rest) = part.split_at_checked(1).unwrap_or(("", part));
        name + &initial.to_ascii_uppercase() + rest
    })
}
