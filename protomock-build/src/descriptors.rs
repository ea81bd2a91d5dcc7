//! Turns each kind of input into checked descriptors.

use std::path::{Path, PathBuf};
use std::{fs, io};

use prost::Message;
use prost_reflect::DescriptorPool;
use prost_types::FileDescriptorSet;

use crate::error::{cannot, invalid};
use crate::generate::Input;
use crate::settings::Settings;
use crate::sources;

pub(crate) struct Descriptors {
    /// The files to generate code for.
    pub set: FileDescriptorSet,
    /// The same files, with the options that prost's descriptor types drop.
    pub pool: DescriptorPool,
    pub files_read: Vec<PathBuf>,
}

pub(crate) fn load(
    input: Input,
    settings: &Settings,
    config: &mut prost_build::Config,
) -> io::Result<Descriptors> {
    let (protos, includes) = match input {
        Input::Sources { protos, includes } => (protos, includes),
        Input::Descriptors(set) => return decode(&set.encode_to_vec(), "the descriptor set"),
        Input::DescriptorFile(path) => return read(&path),
    };
    if settings.skip_protoc_run {
        return read(settings.descriptor_set_path.as_ref().ok_or_else(|| {
            invalid("skip_protoc_run needs file_descriptor_set_path, to name the set to read")
        })?);
    }
    let mut descriptors = if settings.protoc {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("descriptors.bin");
        config.file_descriptor_set_path(&path).load_fds(&protos, &includes)?;
        read(&path)?
    } else {
        let pool = sources::parse(&protos, &includes)?;
        let mut file: Vec<_> = pool.file_descriptor_protos().cloned().collect();
        if settings.skip_source_info {
            file.iter_mut().for_each(|file| file.source_code_info = None);
        }
        Descriptors { set: FileDescriptorSet { file }, pool, files_read: Vec::new() }
    };
    let names = descriptors.set.file.iter().map(|file| file.name());
    descriptors.files_read = names.filter_map(|name| sources::locate(name, &includes)).collect();
    Ok(descriptors)
}

pub(crate) fn editions_error(place: &str) -> io::Error {
    invalid(format!(
        "{place}: prost cannot generate code for a file that declares an edition; \
         declare `syntax = \"proto3\";` or `\"proto2\"` instead"
    ))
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
    let set = FileDescriptorSet::decode(bytes).map_err(|cause| unusable(&cause))?;
    if set.file.is_empty() {
        return Err(unusable(&"it holds no file"));
    }
    if let Some(file) = set.file.iter().find(|file| file.syntax() == "editions") {
        return Err(editions_error(file.name()));
    }

    // Sets often leave out the well-known imports, which are the same everywhere.
    let is_absent = |name: &str| set.file.iter().all(|file| file.name() != name);
    let well_known = DescriptorPool::global();
    let mut wanted: Vec<&str> = set.file.iter().flat_map(|f| &f.dependency).map(|n| &**n).collect();
    let mut filled = FileDescriptorSet::default();
    while let Some(name) = wanted.pop() {
        let mut known = well_known.file_descriptor_protos();
        if let Some(file) = known.find(|file| file.name() == name && is_absent(name))
            && !filled.file.contains(file)
        {
            wanted.extend(file.dependency.iter().map(String::as_str));
            filled.file.push(file.clone());
        }
    }
    let complete = [filled.encode_to_vec().as_slice(), bytes].concat();
    let pool = DescriptorPool::decode(complete.as_slice()).map_err(|cause| unusable(&cause))?;
    filled.file.extend(set.file);
    Ok(Descriptors { set: filled, pool, files_read: Vec::new() })
}
