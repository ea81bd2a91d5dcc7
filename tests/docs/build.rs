//! Makes a test of each Rust snippet, and generates the code that the snippets include.

#[path = "src/manual.rs"]
mod manual;

use std::{env, fs, io};

/// What a snippet that is only statements has in scope.
const SCOPE: &str = "
    use std::time::Duration;
    use protomock::{demo::*, *};
    use tonic::{Code, Request, Status};
    let ctrl = Controller::new();
    let shop = MockShopClient::new(&ctrl);";

fn as_test(name: &str, code: &str) -> String {
    let items = if code.starts_with("// build.rs") {
        format!("{code} #[test] fn runs() {{ crate::run_build_script(module_path!(), main) }}")
    } else if code.contains("#[tokio::test") || code.contains("#[test]") {
        code.to_owned()
    } else {
        // A paused clock would jump ahead of a socket.
        let pause = if code.contains("serve()") || code.contains("listen()") {
            ""
        } else {
            "tokio::time::pause();"
        };
        format!(
            "#[tokio::test] #[allow(unused_imports, unused_variables)]
            async fn runs() -> Result<(), Box<dyn std::error::Error>> {{ {SCOPE} {pause} {code} Ok(()) }}"
        )
    };
    format!("mod {name} {{\n{items}\n}}\n")
}

fn main() -> io::Result<()> {
    for path in manual::pages().into_iter().chain([manual::checkout().join("docs")]) {
        println!("cargo:rerun-if-changed={}", path.display());
    }
    let tests: String =
        manual::blocks("rust").iter().map(|(name, code)| as_test(name, code)).collect();
    fs::write(format!("{}/snippets.rs", env::var("OUT_DIR").unwrap()), tests)?;

    protomock_build::compile_protos(manual::checkout().join("proto/helloworld.proto"))?;
    let tonic = tonic_prost_build::configure().extern_path(".grpc.health.v1", "::tonic_health::pb");
    let descriptors = prost::Message::decode(tonic_health::pb::FILE_DESCRIPTOR_SET)?;
    protomock_build::configure().tonic(tonic).mocks_only(true).compile_fds(descriptors)
}
