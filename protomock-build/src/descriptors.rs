//! Turns each kind of input into a complete descriptor set.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use prost::Message;
use prost_reflect::DescriptorPool;
use prost_types::{FileDescriptorProto, FileDescriptorSet};

use crate::catalog::{Catalog, rpc_types};
use crate::error::{cannot, caught, editions_error, invalid};
use crate::input::Input;
use crate::resolver::locate;
use crate::settings::Settings;
use crate::sources;

pub(crate) struct Descriptors {
    /// The files to generate code for.
    pub set: FileDescriptorSet,
    /// The same files, with the options that prost's descriptor types drop.
    pub encoded: Vec<u8>,
    pub files_read: Vec<PathBuf>,
}

pub(crate) fn load(
    input: Input,
    settings: &Settings,
    config: &mut prost_build::Config,
) -> io::Result<Descriptors> {
    let (protos, mut includes) = match input {
        Input::Sources { protos, includes } => (protos, includes),
        Input::Descriptors(set) => return decode(&set.encode_to_vec(), "the descriptor set"),
        Input::DescriptorFile(path) => return read(&path),
    };
    if settings.skip_protoc_run {
        return read(settings.descriptor_set_path.as_ref().ok_or_else(|| {
            invalid("skip_protoc_run needs file_descriptor_set_path, to name the set to read")
        })?);
    }
    // Last, as prost gives it to protoc.
    includes.extend(env::var_os("PROTOC_INCLUDE").map(PathBuf::from).filter(|path| path.is_dir()));
    let mut descriptors = if settings.protoc {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("descriptors.bin");
        caught(|| config.file_descriptor_set_path(&path).load_fds(&protos, &includes))
            .map_err(|cause| invalid(format!("{cause}; correct it, or unset it")))??;
        read(&path)?
    } else {
        decode(&sources::parse(&protos, &includes)?, "the parser's output")?
    };
    let names = descriptors.set.file.iter().map(|file| file.name());
    descriptors.files_read = names.filter_map(|name| locate(name, &includes)).collect();
    Ok(descriptors)
}

fn read(path: &Path) -> io::Result<Descriptors> {
    let bytes = fs::read(path).map_err(|cause| cannot("read", path, cause))?;
    let descriptors = decode(&bytes, &path.display().to_string())?;
    Ok(Descriptors { files_read: vec![path.to_owned()], ..descriptors })
}

fn decode(bytes: &[u8], origin: &str) -> io::Result<Descriptors> {
    let unusable = |cause: &dyn std::fmt::Display| {
        invalid(format!(
            "{origin} is not a complete binary FileDescriptorSet: {cause}; \
             make one with `protoc --include_imports --include_source_info -o FILE` \
             or `buf build -o FILE`"
        ))
    };
    let given = FileDescriptorSet::decode(bytes).map_err(|cause| unusable(&cause))?;
    if given.file.is_empty() {
        return Err(unusable(&"it holds no file"));
    }
    if let Some(file) = given.file.iter().find(|file| file.syntax() == "editions") {
        return Err(editions_error(file.name()));
    }
    let mut set = FileDescriptorSet { file: absent_imports(&given).map_err(|c| unusable(&c))? };
    let encoded = [set.encode_to_vec().as_slice(), bytes].concat();
    set.file.extend(given.file);

    let catalog = Catalog::new(&set);
    let in_fields = catalog.types.values().flat_map(|declaration| declaration.field_types());
    let mut used =
        in_fields.chain(catalog.services.values().flat_map(|service| rpc_types(service)));
    if let Some(name) = used.find(|name| !catalog.types.contains_key(*name)) {
        return Err(unusable(&format!("it lacks the type {name}")));
    }
    drop(used);
    Ok(Descriptors { set, encoded, files_read: Vec::new() })
}

/// Sets often leave out the well-known imports, which are the same everywhere.
fn absent_imports(set: &FileDescriptorSet) -> Result<Vec<FileDescriptorProto>, String> {
    let needed = |file: &FileDescriptorProto| {
        let imports = (0..).zip(file.dependency.clone());
        Vec::from_iter(imports.filter(|(i, _)| !file.weak_dependency.contains(i)).map(|(_, n)| n))
    };
    let mut wanted: Vec<String> = set.file.iter().flat_map(needed).collect();
    let mut absent: Vec<FileDescriptorProto> = Vec::new();
    while let Some(name) = wanted.pop() {
        if !set.file.iter().chain(&absent).any(|file| file.name() == name) {
            let file = DescriptorPool::global().get_file_by_name(&name);
            let file = file.ok_or_else(|| format!("it lacks the import {name}"))?;
            wanted.extend(needed(file.file_descriptor_proto()));
            absent.push(file.file_descriptor_proto().clone());
        }
    }
    Ok(absent)
}
