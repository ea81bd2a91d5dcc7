//! The flags, and the builder that they stand for.

use std::io;
use std::path::PathBuf;

use protomock_build::__private::{Input, read_text};

/// Generates tonic clients, a trait for each, and their mocks.
#[derive(Debug, clap::Parser)]
#[command(name = "protomock", version)]
pub enum Command {
    /// Writes one Rust file for each proto package
    Generate(Generate),
}

#[derive(Debug, clap::Args)]
pub struct Generate {
    /// The .proto files to compile
    #[arg(value_name = "FILE", required_unless_present = "descriptor_set")]
    files: Vec<PathBuf>,
    /// A folder to look up imports in; repeatable [default: the folders of the files]
    #[arg(short = 'I', long = "include", value_name = "DIR")]
    includes: Vec<PathBuf>,
    /// Reads a binary FileDescriptorSet, from protoc or buf, in place of sources
    #[arg(long, value_name = "FILE", conflicts_with_all = ["files", "includes", "protoc"])]
    descriptor_set: Option<PathBuf>,
    /// Parses with an installed protoc, in place of the built-in parser
    #[arg(long)]
    protoc: bool,
    /// The folder to write to
    #[arg(long, value_name = "DIR", required_unless_present = "list")]
    out_dir: Option<PathBuf>,
    /// Writes nothing; names each stale file and exits with 1
    #[arg(long, conflicts_with = "list")]
    pub check: bool,
    /// Writes nothing; prints the services and RPCs with their Rust names
    #[arg(long)]
    pub list: bool,

    /// The cfg predicate under which mocks exist; "all()" means always
    #[arg(long, value_name = "CFG", default_value = "test", help_heading = "Mocks")]
    mock_cfg: String,
    /// Also generates mockall's mock of each trait
    #[arg(long, help_heading = "Mocks")]
    mockall: bool,
    /// Generates only mocks and schemas, for the messages that --extern-path names
    #[arg(long, conflicts_with_all = ["mockall", "trait_name"], help_heading = "Mocks")]
    mocks_only: bool,
    /// Generates a mock for this service only, such as shop.Orders; repeatable
    #[arg(long, value_name = "SERVICE", help_heading = "Mocks")]
    mock_service: Vec<String>,
    /// Generates no schema for this message, or no mock for this service; repeatable
    #[arg(long, value_name = "NAME", help_heading = "Mocks")]
    leave_out: Vec<String>,
    /// Names a service's trait; repeatable
    #[arg(long, value_name = "SERVICE=NAME", value_parser = pair, help_heading = "Mocks")]
    trait_name: Vec<(String, String)>,
    /// Names a service's mock; repeatable
    #[arg(long, value_name = "SERVICE=NAME", value_parser = pair, help_heading = "Mocks")]
    mock_name: Vec<(String, String)>,
    /// Puts this file's text, such as a licence, at the top of each generated file
    #[arg(long, value_name = "FILE")]
    header_file: Option<PathBuf>,

    /// Generates no server
    #[arg(long, help_heading = "tonic")]
    no_server: bool,
    /// Generates no `connect` constructor
    #[arg(long, help_heading = "tonic")]
    no_transport: bool,
    /// Uses existing Rust types for a package or a message, as in .money=::money; repeatable
    #[arg(long, value_name = "PROTO=RUST", value_parser = pair, help_heading = "tonic")]
    extern_path: Vec<(String, String)>,
    /// Also writes this file, with one nested module for each package
    #[arg(long, value_name = "FILE", help_heading = "tonic")]
    include_file: Option<PathBuf>,
    /// Makes the bytes fields at this proto path `Bytes`; "." means all; repeatable
    #[arg(long, value_name = "PATH", help_heading = "tonic")]
    bytes: Vec<String>,
    /// Makes the maps at this proto path `BTreeMap`; "." means all; repeatable
    #[arg(long, value_name = "PATH", help_heading = "tonic")]
    btree_map: Vec<String>,
    /// Puts the field at this proto path in a `Box`; repeatable
    #[arg(long, value_name = "PATH", help_heading = "tonic")]
    boxed: Vec<String>,
    /// Adds an attribute to the types at a proto path, as in '.=#[derive(Eq)]'; repeatable
    #[arg(long, value_name = "PATH=ATTRIBUTE", value_parser = pair, help_heading = "tonic")]
    type_attribute: Vec<(String, String)>,
    /// Adds an attribute to the fields at a proto path; repeatable
    #[arg(long, value_name = "PATH=ATTRIBUTE", value_parser = pair, help_heading = "tonic")]
    field_attribute: Vec<(String, String)>,
    /// Generates the well-known types, in place of using prost-types
    #[arg(long, help_heading = "tonic")]
    compile_well_known_types: bool,
}

impl Generate {
    pub fn input(&self) -> Input {
        if let Some(path) = &self.descriptor_set {
            return Input::DescriptorFile(path.clone());
        }
        let mut includes = self.includes.clone();
        if includes.is_empty() {
            let folders = self.files.iter().filter_map(|file| file.parent());
            includes.extend(folders.map(|folder| PathBuf::from(".").join(folder)));
            includes.dedup();
        }
        Input::Sources { protos: self.files.clone(), includes }
    }

    pub fn builder(&self) -> io::Result<protomock_build::Builder> {
        let mut builder = protomock_build::configure()
            .tonic(self.tonic())
            .protoc(self.protoc)
            .mock_cfg(&self.mock_cfg)
            .mocks_only(self.mocks_only)
            .leave_out(&self.leave_out)
            .mockall(self.mockall);
        if !self.mock_service.is_empty() {
            builder = builder.mock_services(&self.mock_service);
        }
        for (service, name) in &self.trait_name {
            builder = builder.trait_name(service, name);
        }
        for (service, name) in &self.mock_name {
            builder = builder.mock_name(service, name);
        }
        if let Some(path) = &self.header_file {
            builder = builder.header(read_text(path)?);
        }
        Ok(builder)
    }

    fn tonic(&self) -> tonic_prost_build::Builder {
        let mut tonic = tonic_prost_build::configure()
            .emit_rerun_if_changed(false)
            .build_server(!self.no_server)
            .build_transport(!self.no_transport)
            .compile_well_known_types(self.compile_well_known_types)
            .out_dir(self.out_dir.clone().unwrap_or_default());
        tonic = self.bytes.iter().fold(tonic, |tonic, path| tonic.bytes(path));
        tonic = self.btree_map.iter().fold(tonic, |tonic, path| tonic.btree_map(path));
        tonic = self.boxed.iter().fold(tonic, |tonic, path| tonic.boxed(path));
        for (path, attribute) in &self.type_attribute {
            tonic = tonic.type_attribute(path, attribute);
        }
        for (path, attribute) in &self.field_attribute {
            tonic = tonic.field_attribute(path, attribute);
        }
        for (proto, rust) in &self.extern_path {
            tonic = tonic.extern_path(format!(".{}", proto.trim_start_matches('.')), rust);
        }
        if let Some(path) = &self.include_file {
            tonic = tonic.include_file(path);
        }
        tonic
    }
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((key, value)) if !key.is_empty() && !value.is_empty() => {
            Ok((key.into(), value.into()))
        }
        _ => Err("write two names with `=` between them"),
    }
}
