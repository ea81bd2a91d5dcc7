// The build script of both editions. Each case becomes a module of `cases.rs`.

use std::path::{Path, PathBuf};
use std::{env, fs};

use tonic_prost_build::Builder;

include!("tonics_comments.rs");

/// tonic cannot make a client of these. protomock-build's tests check the errors.
const REFUSED: [&str; 2] = ["edition-2023", "rpc-named-new"];
const PLAIN: &str = "two-services-one-file";

/// The module, the folder of protos, and the settings.
type Case = (&'static str, &'static str, fn(Builder) -> Builder);

const CASES: [Case; 17] = [
    ("no_package_in_path", PLAIN, |tonic| tonic.emit_package(false)),
    ("absent_types", "cfg-attribute", |tonic| {
        tonic
            .type_attribute(".lab.Trial", "#[cfg(false)]")
            .message_attribute("Draft", "#[cfg(false)]")
            .type_attribute(".lab.Sample", "#[cfg(true)]")
    }),
    ("foreign_price", "extern-nested", |tonic| {
        tonic.extern_path(".price", "crate::foreign::price")
    }),
    ("plain_text", "cfg-attribute", |tonic| {
        tonic.extern_path(".lab.Sample", "crate::codec::Text").codec_path("crate::codec::Utf8")
    }),
    ("rpc_named_connect", "rpc-named-connect", |tonic| tonic.build_transport(false)),
    ("compiled_well_known", "well-known-types", |tonic| tonic.compile_well_known_types(true)),
    ("mapped_extern_path", "extern-path", |tonic| {
        tonic
            .extern_path(".money", "crate::extern_path::money")
            .extern_path(".till.Token", "crate::Token")
    }),
    ("configured_messages", "message-config-options", |tonic| {
        tonic.bytes(".").btree_map(".").boxed(".vault.Envelope.blob").skip_debug([".vault.Secret"])
    }),
    ("disabled_comments", "awkward-comments", |tonic| {
        tonic.disable_comments(["notes.Notes", "notes.Notes.Links"])
    }),
    ("no_client", PLAIN, |tonic| tonic.build_client(false)),
    ("no_server", PLAIN, |tonic| tonic.build_server(false)),
    ("server_options", PLAIN, |tonic| tonic.use_arc_self(true).generate_default_stubs(true)),
    ("other_proto_path", PLAIN, |tonic| tonic.proto_path("crate::two_services_one_file::shelves")),
    ("other_codec", PLAIN, |tonic| tonic.codec_path("crate::codec::Reversed")),
    ("absent_client", PLAIN, |tonic| tonic.client_mod_attribute(".", "#[cfg(false)]")),
    ("own_reflection", "crlf-line-endings", |tonic| {
        tonic.message_attribute(
            ".printer.Page",
            r#"#[derive(::prost_reflect::ReflectMessage)]
            #[prost_reflect(file_descriptor_set_bytes = "crate::PRINTER_DESCRIPTORS", message_name = "printer.Page")]"#,
        )
    }),
    ("scalar_wrappers_by_hand", "well-known-scalar-wrappers", |tonic| {
        tonic.with_extended_rust_types(true)
    }),
];

fn generate_all(protos: &Path) {
    println!("cargo:rerun-if-changed={}", protos.display());
    let mut sets: Vec<String> = fs::read_dir(protos)
        .unwrap()
        .map(|set| set.unwrap().file_name().into_string().unwrap())
        .collect();
    sets.sort();
    sets.retain(|set| !REFUSED.contains(&set.as_str()) && set != "rpc-named-connect");

    let mut modules = String::new();
    for set in sets {
        modules += &generate(&set.replace('-', "_"), &protos.join(set), |tonic| tonic);
    }
    for (module, set, settings) in CASES {
        modules += &generate(module, &protos.join(set), settings);
    }
    fs::write(out_dir().join("cases.rs"), modules).unwrap();
}

fn out_dir() -> PathBuf {
    env::var("OUT_DIR").unwrap().into()
}

fn generate(module: &str, set: &Path, settings: fn(Builder) -> Builder) -> String {
    let out = out_dir().join(module);
    let tonic = tonic_prost_build::configure()
        .out_dir(&out)
        .include_file("mod.rs")
        .file_descriptor_set_path(out.join("descriptors.bin"));
    let entries = fs::read_to_string(set.join("entry.txt")).unwrap();
    let files: Vec<PathBuf> = entries.lines().map(|file| set.join(file)).collect();
    protomock_build::configure()
        .tonic(settings(tonic))
        .prost(prost_build::Config::new())
        .mock_cfg("all()")
        .mockall(true)
        .leave_out((module == "plain_text").then_some("lab.Lab"))
        .compile_protos(&files, &[set])
        .unwrap();
    if set.ends_with("awkward-comments") {
        drop_tonics_comments(&out);
    }
    // tonic's own server for a service with no RPC trips this lint.
    let allow =
        if module == "empty_service" { "#[allow(clippy::match_single_binding)]" } else { "" };
    format!("{allow} pub mod {module} {{ include!(\"{module}/mod.rs\"); }}\n")
}
