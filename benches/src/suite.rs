//! A whole suite as a user runs it: 200 tests in a debug build.

use std::fs;
use std::path::Path;

use crate::measure::*;
use crate::scratch::{CHECKOUT, Scratch};

/// The cases in `suite/`, and how many tests run each.
const CASES: [(&str, usize); 5] =
    [("unary", 139), ("download", 20), ("upload", 20), ("chat", 20), ("outage", 1)];

fn user(name: &str, cases: &str) -> Scratch {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/suite");
    let dependencies = format!(
        "[dependencies]\nprost = \"0.14\"\nprost-types = \"0.14\"\ntonic = \"0.14\"\ntonic-prost = \"0.14\"\n\
         [build-dependencies]\nprotomock-build = {{ path = \"{CHECKOUT}/protomock-build\" }}\n\
         [dev-dependencies]\nprotomock = {{ path = \"{CHECKOUT}\" }}\ntokio-stream = \"0.1\"\n\
         tokio = {{ version = \"1\", features = [\"macros\", \"rt\"] }}\n"
    );
    let scratch = Scratch::new(root.join(name), &root.join("target"), &dependencies);
    scratch.write("shop.proto", fs::read(format!("{CHECKOUT}/proto/shop.proto")).unwrap());
    scratch.write(
        "build.rs",
        "fn main() { protomock_build::compile_protos(\"shop.proto\").unwrap() }",
    );
    let tests = CASES.iter().flat_map(|(case, count)| {
        (0..*count)
            .map(move |n| format!("#[tokio::test] async fn {case}_{n}() {{ {case}().await }}\n"))
    });
    let client = include_str!("../suite/client.rs");
    scratch
        .write("src/lib.rs", format!("#![cfg(test)]\n{client}{cases}{}", String::from_iter(tests)));
    scratch.cargo("test --lib");
    scratch
}

pub fn run() {
    heading("A suite of 200 tests in a debug build, already compiled");
    let mocked = user("mocked", include_str!("../suite/mocked.rs"));
    let served = user("served", include_str!("../suite/served.rs"));
    for runner in ["test --lib", "nextest run"] {
        let run = |suite: &Scratch| seconds(|| drop(suite.cargo(runner)));
        let [served, mocked] = medians(
            7,
            [
                (&format!("cargo {runner}, tonic server over TCP"), &mut || run(&served)),
                (&format!("cargo {runner}, protomock"), &mut || run(&mocked)),
            ],
        );
        ratio("protomock / server", mocked / served);
    }
}
