//! The build script of a crate with one module for each public proto set.

use std::path::PathBuf;
use std::{env, fs};

include!("tonics_comments.rs");

fn main() {
    let out = PathBuf::from(env::var_os("OUT_DIR").unwrap());
    let mut modules = String::new();
    for set in fs::read_dir(env::var_os("PUBLIC_PROTOS").unwrap()).unwrap() {
        let set = set.unwrap().path();
        let module = set.file_name().unwrap().to_str().unwrap().replace('-', "_");
        let entries = fs::read_to_string(set.join("entry.txt")).unwrap();
        let tonic = tonic_prost_build::configure()
            .out_dir(out.join(&module))
            .include_file("mod.rs")
            // It has an RPC `Connect`.
            .build_transport(module != "containerd_shim");
        protomock_build::configure()
            .tonic(tonic)
            .mock_cfg("all()")
            .mockall(true)
            .compile_protos(&Vec::from_iter(entries.lines()), &[set])
            .unwrap();
        drop_tonics_comments(&out.join(&module));
        // prost's own module names repeat, as in `containerd::containerd`.
        modules += &format!(
            "#[allow(clippy::module_inception)] pub mod {module} {{ include!(\"{module}/mod.rs\"); }}\n"
        );
    }
    assert!(!modules.is_empty(), "PUBLIC_PROTOS holds no set");
    fs::write(out.join("sets.rs"), modules).unwrap();
}
