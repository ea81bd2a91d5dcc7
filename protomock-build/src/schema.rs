//! Decides which descriptors each package's module embeds, and for which Rust types.
//!
//! A file is embedded in its own package's module, since users include only the packages that they
//! need. A file whose types are extern has no such module, so the packages that use it embed it.

use std::collections::{BTreeMap, BTreeSet};

use prost_types::{
    FileDescriptorProto, FileDescriptorSet, MethodDescriptorProto, ServiceDescriptorProto,
};

use crate::catalog::{Catalog, declarations, joined, rpc_types};
use crate::options::Options;
use crate::settings::Settings;
use crate::strip::{Stripper, type_imports};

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
    /// Extern messages that only other extern ones name. Their crate may have mapped them elsewhere.
    pub likely_messages: BTreeSet<String>,
    /// Those of the likely messages that have an `extern_path` of their own.
    pub mapped_messages: BTreeSet<String>,
    pub redacted_fields: Vec<String>,
}

impl PackageSchemas {
    /// A made-up service with one RPC for each message. prost resolves the Rust path of each, with
    /// every setting applied, and hands them to the service generator in this package's module.
    pub fn naming_request(&self) -> FileDescriptorProto {
        let messages =
            self.files.iter().flat_map(|file| file.messages.union(&file.likely_messages));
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

/// `redacted` has the full names of the fields marked `debug_redact`.
pub(crate) fn plan(
    set: &FileDescriptorSet,
    catalog: &Catalog<'_>,
    redacted: &BTreeSet<String>,
    settings: &Settings,
    options: &Options,
) -> Vec<PackageSchemas> {
    let mut packages: BTreeMap<&str, Embedded<'_>> = BTreeMap::new();
    for file in &set.file {
        let new = || Embedded { catalog, settings, files: BTreeMap::new(), named: BTreeSet::new() };
        let embedded = packages.entry(file.package()).or_insert_with(new);
        if options.mocks_only {
            let is_mocked = |name: &str| options.mocks(&joined(file.package(), name));
            let mocked = file.service.iter().filter(|service| is_mocked(service.name()));
            embedded.add_extern(mocked.flat_map(rpc_types));
        } else {
            embedded.add_own(file);
        }
    }
    let mut stripper = Stripper::new(catalog);
    let mut planned = Vec::new();
    for (package, embedded) in packages {
        let reached = embedded.reached_extern_types();
        let files = embedded.files.values().map(|file| {
            let (key, descriptor) = stripper.strip(file);
            let own = |names: &BTreeSet<String>| {
                let declared =
                    names.iter().filter(|name| catalog.types[*name].file.name == file.name);
                declared.filter(|name| !options.left_out.contains(*name)).cloned().collect()
            };
            let is_own = |field: &&String| {
                let message = field.rsplit_once('.').and_then(|(name, _)| catalog.types.get(name));
                message.is_some_and(|message| message.file.name == file.name)
            };
            let redacted_fields = redacted.iter().filter(is_own).cloned().collect();
            let (messages, likely_messages): (_, BTreeSet<String>) =
                (own(&embedded.named), own(&reached));
            let is_mapped = |name: &&String| settings.extern_path_of(name) == Some(name.as_str());
            let mapped_messages = likely_messages.iter().filter(is_mapped).cloned().collect();
            SchemaFile {
                key,
                descriptor,
                messages,
                likely_messages,
                mapped_messages,
                redacted_fields,
            }
        });
        let is_needed =
            |file: &SchemaFile| !file.descriptor.is_empty() || !file.messages.is_empty();
        let files: Vec<SchemaFile> = files.filter(is_needed).collect();
        if !files.is_empty() {
            planned.push(PackageSchemas { package: package.to_owned(), files });
        }
    }
    planned
}

/// What one package embeds.
struct Embedded<'c> {
    catalog: &'c Catalog<'c>,
    settings: &'c Settings,
    files: BTreeMap<&'c str, &'c FileDescriptorProto>,
    /// The messages that its generated code declares or names.
    named: BTreeSet<String>,
}

impl<'c> Embedded<'c> {
    fn add_own(&mut self, file: &'c FileDescriptorProto) {
        let mut used: Vec<&str> = file.service.iter().flat_map(rpc_types).collect();
        for (name, declared) in declarations(file) {
            if self.settings.extern_path_of(&name).is_none() {
                self.files.insert(file.name(), file);
                used.extend(declared.field_types());
                if declared.is_struct() {
                    self.named.insert(name);
                }
            }
        }
        self.add_extern(used);
    }

    /// Adds those of the `used` types that are extern.
    fn add_extern(&mut self, used: impl IntoIterator<Item = &'c str>) {
        for name in used.into_iter().filter(|name| self.settings.extern_path_of(name).is_some()) {
            let declared = self.catalog.types[name];
            self.add_with_imports(declared.file);
            if declared.is_struct() {
                self.named.insert(name.to_owned());
            }
        }
    }

    fn add_with_imports(&mut self, file: &'c FileDescriptorProto) {
        if self.files.insert(file.name(), file).is_none() {
            for import in type_imports(file, self.catalog) {
                self.add_with_imports(import);
            }
        }
    }

    /// The extern messages inside the named ones, where their crate is sure to be at hand: each has
    /// an `extern_path` of its own, or lies in a package that one of the named types comes from.
    fn reached_extern_types(&self) -> BTreeSet<String> {
        let mapping = |name: &str| self.settings.extern_path_of(name);
        let in_use: BTreeSet<&str> = self.named.iter().filter_map(|name| mapping(name)).collect();
        let is_at_hand = |name: &str| {
            let is_package = |path: &str| !self.catalog.types.contains_key(path);
            mapping(name).is_some_and(|p| p == name || (is_package(p) && in_use.contains(p)))
        };
        let mut pending: Vec<&str> = self.named.iter().map(String::as_str).collect();
        let mut reached = BTreeSet::new();
        while let Some(name) = pending.pop() {
            let inner = self.catalog.types[name].field_types().filter(|name| is_at_hand(name));
            pending.extend(inner.filter(|name| reached.insert((*name).to_owned())));
        }
        reached.retain(|name| self.catalog.types[name].is_struct() && !self.named.contains(name));
        reached
    }
}
