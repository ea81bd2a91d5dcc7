//! One run of the generator, from input to files in memory.

use std::path::Path;
use std::{fs, io};

use crate::catalog::{Catalog, redacted_fields};
use crate::error::{caught, explained, invalid};
use crate::generator::Generator;
use crate::input::Input;
use crate::options::Options;
use crate::output::{Output, comment_lines};
use crate::settings::Settings;
use crate::{descriptors, schema};

const STAGED_INCLUDE_FILE: &str = "include file";

/// Generates everything, and touches none of the user's files.
pub(crate) fn generate(
    tonic: Option<tonic_prost_build::Builder>,
    prost: Option<prost_build::Config>,
    options: Options,
    input: Input,
) -> io::Result<Output> {
    let mut tonic = tonic.unwrap_or_else(tonic_prost_build::configure);
    let config_is_users = prost.is_some();
    let mut config = prost.unwrap_or_default();
    let settings = Settings::read(&tonic, &mut config, config_is_users, options.protoc)?;
    if !matches!(input, Input::Descriptors(_)) {
        settings.check_parser()?;
        // tonic adds this in `compile_protos` and not in `compile_fds`.
        config.type_attribute(".", "#[allow(clippy::all)]");
    }

    let descriptors::Descriptors { mut set, encoded, files_read } =
        descriptors::load(input, &settings, &mut config)?;
    let catalog = Catalog::new(&set);
    options.check_names(&catalog)?;
    options.check_mocks_only(&catalog, &settings)?;

    let schemas = schema::plan(&set, &catalog, &redacted_fields(&encoded), &settings, &options);
    if options.mocks_only {
        set.file.retain(|file| !file.service.is_empty());
        for file in &mut set.file {
            file.message_type.clear();
            file.enum_type.clear();
        }
        tonic = tonic.build_client(true).build_server(false);
    }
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
        output.add(path, encoded);
    }
    if settings.emit_rerun_if_changed {
        println!("cargo:rerun-if-env-changed=PROTOC_INCLUDE");
        for path in files_read {
            println!("cargo:rerun-if-changed={}", path.display());
        }
    }
    Ok(output)
}

/// tonic and prost panic on a setting that is not valid Rust.
fn run_prost(compile: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    match caught(compile) {
        Ok(Err(error)) if error.kind() == io::ErrorKind::NotFound => Err(explained(
            error.kind(),
            format!("prost cannot write a file: {error}; set include_file on tonic's builder"),
        )),
        Ok(result) => result.map_err(|error| invalid(format!("prost failed: {error}"))),
        Err(cause) => Err(invalid(format!(
            "tonic or prost could not generate code: {cause}; \
             check that each attribute and Rust path in their settings is valid Rust"
        ))),
    }
}
