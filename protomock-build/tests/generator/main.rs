//! The generator, run as a build script would run it.

mod bad_input;
mod linking;
mod output;
mod settings;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use protomock_build::Builder;

const SHOP: &str = r#"syntax = "proto3";
package shop;
// Größe in litres.
message Order { string id = 1; bytes note = 2; map<string, string> labels = 3; }
// Sells things.
service Orders {
  // Places one.
  rpc Place(Order) returns (Order);
  rpc Watch(stream Order) returns (stream Order);
}
service Returns { rpc Send(Order) returns (Order); }
"#;

/// A folder with `proto/` and `out/`.
struct Project(tempfile::TempDir);

impl Project {
    fn new(source: impl AsRef<[u8]>) -> Self {
        let project = Self(tempfile::Builder::new().prefix("my café ").tempdir().unwrap());
        project.write("proto/shop.proto", source);
        project
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn tonic(&self) -> tonic_prost_build::Builder {
        tonic_prost_build::configure().out_dir(self.path("out"))
    }

    fn builder(&self) -> Builder {
        protomock_build::configure().tonic(self.tonic())
    }

    fn compile(&self, builder: Builder) -> io::Result<()> {
        builder.compile_protos(&[self.path("proto/shop.proto")], &[self.path("proto")])
    }

    fn code(&self, builder: Builder) -> String {
        self.compile(builder).unwrap();
        self.read("out/shop.rs")
    }

    /// The error as a build script prints it.
    fn error(&self, builder: Builder) -> String {
        format!("{:?}", self.compile(builder).unwrap_err())
    }
}

fn files_in(folder: &Path) -> BTreeMap<String, String> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    files
        .map(|file| {
            (file.file_name().into_string().unwrap(), fs::read_to_string(file.path()).unwrap())
        })
        .collect()
}

fn tricky_sets() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/tricky/protos")
}

#[track_caller]
fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
