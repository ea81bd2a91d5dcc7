//! Makes a test of each Rust snippet, and generates the code that the snippets include.

#[path = "src/manual.rs"]
mod manual;

use std::{env, fs, io};

/// A snippet gets no imports and no set-up, so it must stand as it is written.
fn as_module(name: &str, code: &str) -> String {
    let (lint, test) = if code.starts_with("// build.rs") {
        ("", "#[test] fn runs() { crate::run_build_script(module_path!(), main) }")
    } else if code.contains("#[tokio::test") || code.contains("#[test]") {
        ("", "")
    } else {
        ("#[allow(dead_code)]", "")
    };
    format!("{lint} mod {name} {{\n{code}\n{test}\n}}\n")
}

fn main() -> io::Result<()> {
    for path in manual::pages().into_iter().chain([manual::checkout().join("docs")]) {
        println!("cargo:rerun-if-changed={}", path.display());
    }
    let tests: String =
        manual::blocks("rust").iter().map(|(name, code)| as_module(name, code)).collect();
    fs::write(format!("{}/snippets.rs", env::var("OUT_DIR").unwrap()), tests)?;

    protomock_build::compile_protos(manual::checkout().join("proto/helloworld.proto"))?;
    let tonic = tonic_prost_build::configure().extern_path(".grpc.health.v1", "::tonic_health::pb");
    let descriptors = prost::Message::decode(tonic_health::pb::FILE_DESCRIPTOR_SET)?;
    protomock_build::configure().tonic(tonic).mocks_only(true).compile_fds(descriptors)
}
