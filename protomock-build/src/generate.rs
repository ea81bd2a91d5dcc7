//! One run of the generator, from input to files in memory.

use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::{fs, io};

use prost_reflect::DescriptorPool;
use prost_types::FileDescriptorSet;

use crate::error::{explained, invalid};
use crate::generator::Generator;
use crate::output::{Output, comment_lines};
use crate::settings::Settings;
use crate::{Builder, descriptors, schema};

const STAGED_INCLUDE_FILE: &str = "include file";

/// Where the descriptors come from.
#[derive(Debug)]
pub enum Input {
    /// `.proto` files.
    Sources {
        /// The files to compile.
        protos: Vec<PathBuf>,
        /// Where imports are looked up.
        includes: Vec<PathBuf>,
    },
    /// A decoded descriptor set.
    Descriptors(FileDescriptorSet),
    /// A file that holds an encoded descriptor set.
    DescriptorFile(PathBuf),
}

/// Generates everything, and touches none of the user's files.
pub fn generate(builder: Builder, input: Input) -> io::Result<Output> {
    let Builder { tonic, prost, options } = builder;
    let mut tonic = tonic.unwrap_or_else(tonic_prost_build::configure);
    let config_is_users = prost.is_some();
    let mut config = prost.unwrap_or_default();
    let settings = Settings::read(&tonic, &mut config, config_is_users, options.protoc)?;
    if !matches!(input, Input::Descriptors(_)) {
        settings.check_parser()?;
        // tonic adds this in `compile_protos` and not in `compile_fds`.
        config.type_attribute(".", "#[allow(clippy::all)]");
    }

    let descriptors::Descriptors { mut set, pool, files_read } =
        descriptors::load(input, &settings, &mut config)?;
    options.check_service_names(&pool)?;
    if has_rpc_of_primitive_type(&pool) {
        tonic = tonic.with_extended_rust_types(true);
    }

    let schemas = schema::plan(&set, &pool, &settings);
    set.file.extend(schemas.iter().map(schema::PackageSchemas::naming_request));
    let (generator, outcome) = Generator::new(&tonic, options.clone(), schemas)?;
    config.service_generator(Box::new(generator));

    // Two levels, so that prost's own `include_file` may point at the parent folder.
    let staging = tempfile::tempdir()?;
    let staged = staging.path().join("out");
    fs::create_dir(&staged)?;
    if settings.include_file.is_some() {
        tonic = tonic.include_file(STAGED_INCLUDE_FILE);
    }
    // With a client or a server to build, tonic would replace the generator.
    let tonic = tonic.build_client(false).build_server(false).out_dir(&staged);
    run_prost(|| tonic.compile_fds_with_config(set, config))?;
    let services = outcome.replace(Ok(Vec::new()))?;

    let header = options.header.as_deref().map(comment_lines).unwrap_or_default();
    let mut output = Output::new(services);
    for (folder, target) in [(&*staged, ""), (staging.path(), "..")] {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let name = match &settings.include_file {
                _ if entry.path() == staged => continue,
                Some(path) if entry.file_name() == STAGED_INCLUDE_FILE => path.clone(),
                _ => Path::new(target).join(entry.file_name()),
            };
            let code = [header.as_bytes(), &fs::read(entry.path())?].concat();
            output.add(settings.out_dir.join(name), code);
        }
    }
    if let Some(path) = settings.descriptor_set_path.filter(|_| !settings.skip_protoc_run) {
        output.add(path, pool.encode_to_vec());
    }
    if settings.emit_rerun_if_changed {
        for path in files_read {
            println!("cargo:rerun-if-changed={}", path.display());
        }
    }
    Ok(output)
}

/// Without `with_extended_rust_types`, tonic writes `super::bool` for these.
fn has_rpc_of_primitive_type(pool: &DescriptorPool) -> bool {
    let primitives = ["Bool", "Int32", "Int64", "UInt32", "UInt64", "Float", "Double"]
        .map(|name| format!("google.protobuf.{name}Value"));
    pool.services().any(|service| {
        let mut types = service.methods().flat_map(|method| [method.input(), method.output()]);
        types.any(|message| primitives.iter().any(|name| name == message.full_name()))
    })
}

/// tonic and prost panic on a setting that is not valid Rust.
fn run_prost(compile: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    match panic::catch_unwind(AssertUnwindSafe(compile)) {
        Ok(Err(error)) if error.kind() == io::ErrorKind::NotFound => Err(explained(
            error.kind(),
            format!("prost cannot write a file: {error}; set include_file on tonic's builder"),
        )),
        Ok(result) => result.map_err(|error| invalid(format!("prost failed: {error}"))),
        Err(payload) => {
            let text = payload.downcast_ref::<String>().map(String::as_str);
            let cause = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
            Err(invalid(format!(
                "tonic or prost could not generate code: {cause}; \
                 check that each attribute and Rust path in their settings is valid Rust"
            )))
        }
    }
}
