//! What protomock adds to a user's build.

use std::path::Path;

use crate::measure::*;
use crate::scratch::{CHECKOUT, Scratch};

const RPCS: usize = 100;

/// A service of unary RPCs, each with a request and a reply of its own.
fn proto(rpcs: usize) -> String {
    let fields = "{ string id = 1; int64 count = 2; repeated string tags = 3; }";
    let messages =
        (0..rpcs).map(|n| format!("message Ask{n} {fields}\nmessage Answer{n} {fields}\n"));
    let methods: String =
        (0..rpcs).map(|n| format!("rpc Call{n}(Ask{n}) returns (Answer{n});\n")).collect();
    format!(
        "syntax = \"proto3\";\npackage big;\n{}service Big {{\n{methods}}}\n",
        String::from_iter(messages)
    )
}

#[derive(Clone, Copy, PartialEq)]
enum Mocking {
    /// As with protoc, which costs no build time.
    None,
    Protox,
    Automock,
    /// protomock-match alone.
    Matchers,
    Protomock,
}

/// A crate that uses tonic, and has one test that makes one call through `dyn`.
fn user(root: &Path, name: &str, mocking: Mocking, transport: bool, rpcs: usize) -> Scratch {
    let features = |also: &str| match transport {
        true => String::new(),
        false => format!(", default-features = false, features = [{also}]"),
    };
    let (build, dev) = match mocking {
        Mocking::None => (String::new(), String::new()),
        Mocking::Protox => ("protox = \"0.10\"".to_owned(), String::new()),
        Mocking::Automock => (String::new(), "mockall = \"0.15\"".to_owned()),
        Mocking::Matchers => (
            String::new(),
            format!("protomock-match = {{ path = \"{CHECKOUT}/protomock-match\" }}"),
        ),
        Mocking::Protomock => (
            format!("protomock-build = {{ path = \"{CHECKOUT}/protomock-build\" }}"),
            format!("protomock = {{ path = \"{CHECKOUT}\"{} }}", features("")),
        ),
    };
    let dependencies = format!(
        "[dependencies]\nprost = \"0.14\"\ntonic-prost = \"0.14\"\ntonic = {{ version = \"0.14\"{} }}\n\
         [build-dependencies]\ntonic-prost-build = {{ version = \"0.14\"{} }}\n{build}\n\
         [dev-dependencies]\ntokio = {{ version = \"1\", features = [\"macros\", \"rt\"] }}\n{dev}\n",
        features("\"codegen\""),
        features(""),
    );
    let scratch = Scratch::new(root.join(name), &root.join("target"), &dependencies);
    scratch.write("big.proto", proto(rpcs));
    // Plain tonic reads descriptors here, so that the benchmark needs no protoc.
    let mut compiler = protox::Compiler::new([&scratch.folder]).unwrap();
    scratch.write("big.bin", compiler.open_file("big.proto").unwrap().encode_file_descriptor_set());
    let generate = match mocking {
        Mocking::Protomock => "protomock_build::compile_protos(\"big.proto\")",
        Mocking::Protox => {
            "tonic_prost_build::configure().compile_fds(protox::compile([\"big.proto\"], [\".\"]).unwrap())"
        }
        _ => {
            "tonic_prost_build::configure().file_descriptor_set_path(\"big.bin\").skip_protoc_run().compile_protos(&[\"\"], &[])"
        }
    };
    scratch.write(
        "build.rs",
        format!(
            "fn main() {{ println!(\"cargo:rerun-if-changed=big.proto\"); {generate}.unwrap() }}"
        ),
    );
    scratch.write("src/lib.rs", library(mocking, rpcs));
    scratch.cargo("fetch");
    scratch
}

fn library(mocking: Mocking, rpcs: usize) -> String {
    let call = "let api: &dyn BigApi = std::hint::black_box(&mock); api.call0(Request::new(Ask0::default())).await.unwrap();";
    let (items, test) = match mocking {
        Mocking::None | Mocking::Protox => {
            (String::new(), "std::hint::black_box(Request::new(Ask0::default()));".to_owned())
        }
        Mocking::Matchers => (
            String::new(),
            "protomock_match::assert_proto_eq!(Ask0::default(), Ask0::default());".to_owned(),
        ),
        Mocking::Automock => {
            let method = |n: usize| {
                format!(
                    "async fn call{n}(&self, request: Request<Ask{n}>) -> Result<Response<Answer{n}>, Status>;\n"
                )
            };
            let methods: String = (0..rpcs).map(method).collect();
            (
                format!(
                    "#[cfg_attr(test, mockall::automock)] #[tonic::async_trait] pub trait BigApi: Send + Sync {{ {methods} }}"
                ),
                format!(
                    "let mut mock = MockBigApi::new(); mock.expect_call0().returning(|_| Ok(Response::new(Answer0::default()))); {call}"
                ),
            )
        }
        Mocking::Protomock => (
            "use big_client::*;".to_owned(),
            format!(
                "let ctrl = protomock::Controller::new(); let mock = MockBigClient::new(&ctrl); \
                 mock.expect_call0().with(protomock::proto_eq(Ask0::default())).returns(Answer0::default()); {call}"
            ),
        ),
    };
    format!(
        "#![allow(unused_imports)]\nuse tonic::{{Request, Response, Status}};\ntonic::include_proto!(\"big\");\n\
         {items}\n#[tokio::test] async fn calls() {{ {test} }}\n"
    )
}

pub fn hundred_rpcs() {
    heading("Test build of a crate with 100 RPCs, not incremental");
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/hundred-rpcs");
    let crates = [
        ("plain", Mocking::None),
        ("automocked", Mocking::Automock),
        ("protomocked", Mocking::Protomock),
    ];
    let [plain, automock, ours] = crates.map(|(name, mocking)| {
        let scratch = user(&root, name, mocking, true, RPCS);
        scratch.cargo("test --lib");
        scratch
    });
    let [plain, automock, ours] = medians(
        5,
        [
            ("plain tonic", &mut || plain.test_build()),
            ("with a trait and automock", &mut || automock.test_build()),
            ("with protomock", &mut || ours.test_build()),
        ],
    );
    ratio("added by protomock / added by automock", (ours - plain) / (automock - plain));
}

pub fn footprint() {
    for transport in [true, false] {
        heading(&format!(
            "Cold test build of a crate with one RPC, {} transport",
            if transport { "with" } else { "without" }
        ));
        let root = tempfile::tempdir().unwrap();
        let crates = [
            ("plain", Mocking::None),
            ("with-protox", Mocking::Protox),
            ("with-matchers", Mocking::Matchers),
            ("with-protomock", Mocking::Protomock),
        ];
        let [plain, protox, matchers, ours] = crates.map(|(name, mocking)| {
            let scratch = user(root.path(), name, mocking, transport, 1);
            (format!("{name}, {} crates", scratch.dependency_count()), scratch)
        });
        let [plain, protox, matchers, ours] = samples(
            3,
            [
                (&plain.0, &mut || plain.1.cold_test_build()),
                (&protox.0, &mut || protox.1.cold_test_build()),
                (&matchers.0, &mut || matchers.1.cold_test_build()),
                (&ours.0, &mut || ours.1.cold_test_build()),
            ],
        );
        ratio_with_range("with protomock / with protox", &ours, &protox);
        ratio_with_range("with protomock / with protoc", &ours, &plain);
        ratio_with_range("with protomock-match / with protoc", &matchers, &plain);
    }
}
