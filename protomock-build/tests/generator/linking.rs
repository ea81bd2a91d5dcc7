//! Valid files at which the built-in parser or its linker would stop.

use std::fs;

use prost::Message;
use prost_types::FileDescriptorSet;

use crate::*;

fn compile(project: &Project, builder: Builder, set: &str) -> io::Result<Vec<u8>> {
    let set = tricky_sets().join(set);
    let entries = fs::read_to_string(set.join("entry.txt")).unwrap();
    builder
        .tonic(project.tonic().file_descriptor_set_path(project.path("set.bin")))
        .compile_protos(&Vec::from_iter(entries.lines()), &[set])?;
    fs::read(project.path("set.bin"))
}

#[test]
fn the_descriptor_set_is_as_written_and_generates_again() {
    let last_file = |name: &str| {
        let project = Project::new("");
        let bytes = compile(&project, project.builder(), name).unwrap();
        let set = FileDescriptorSet::decode(bytes.as_slice()).unwrap();
        project.builder().compile_fds(set.clone()).unwrap();
        (set.file.last().unwrap().clone(), bytes)
    };

    assert_eq!(last_file("similar-field-names").0.syntax(), "proto3");
    assert_eq!(last_file("proto2-json-names").0.message_type[0].field[1].json_name(), "line1");
    assert_eq!(last_file("public-import-chain").0.dependency, ["common.proto"]);
    assert_eq!(last_file("message-set").0.message_type[1].extension[0].number(), 2_000_000_000);
    let (_, shared) = last_file("shared-option-number");
    // Option 50000 as a bool, and as a string.
    for option in [&b"\x80\xb5\x18\x01"[..], b"\x82\xb5\x18\x0bemployee_id"] {
        assert!(shared.windows(option.len()).any(|window| window == option));
    }
}

#[test]
fn what_only_protoc_reads_names_the_file_and_the_way_to_protoc() {
    let project = Project::new("");
    let in_set = |set: &str| {
        compile(&project, project.builder(), &format!("../protoc-only/{set}"))
            .unwrap_err()
            .to_string()
    };
    let with_option = |declaration: &str, value: &str| {
        let project = Project::new(format!(
            "syntax = 'proto3'; import 'google/protobuf/descriptor.proto'; message Note {{ repeated Note notes = 1; }}
             extend google.protobuf.FileOptions {{ {declaration} extra = 50000; }} option (extra) = {value};"
        ));
        project.error(project.builder())
    };

    for (error, file) in [
        (in_set("reserved-free-text"), "tickets.proto:"),
        (in_set("unimported-sibling-package"), "search.proto:"),
        (with_option("double", "inf"), "shop.proto:"),
        (with_option("Note", "{ notes [{}] }"), "shop.proto:"),
    ] {
        assert_contains(&error, file);
        assert_contains(&error, "try `.protoc(true)` or `--protoc`");
    }
}

#[test]
fn endless_nesting_is_rejected() {
    let project = Project::new("message A {".repeat(100_000));

    assert_contains(&project.error(project.builder()), "nested deeper than 100 levels");
}
