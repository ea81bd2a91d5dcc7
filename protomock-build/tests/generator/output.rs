use std::fs;
use std::process::Command;
use std::time::SystemTime;

use quote::ToTokens;

use crate::*;

#[test]
fn files_as_people_save_them_give_the_same_code() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let marked = format!("\u{feff}{SHOP}");
    let crlf = SHOP.replace('\n', "\r\n");
    let variants = [
        marked.clone().into_bytes(),
        crlf.clone().into_bytes(),
        SHOP.replace('\n', "\r").into_bytes(),
        SHOP.trim_end().into(),
        SHOP.chars().map(|c| c as u8).collect(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&crlf, u16::to_le_bytes),
    ];
    let code = |source: &[u8]| {
        let project = Project::new(source);
        project.code(project.builder())
    };
    let clean = code(SHOP.as_bytes());
    assert_contains(&clean, "Größe");

    for (index, variant) in variants.iter().enumerate() {
        assert!(code(variant) == clean, "variant {index}");
    }
}

/// The items of a file, with each module opened up.
fn items(code: &str) -> Vec<String> {
    fn flatten(item: syn::Item) -> Vec<String> {
        let syn::Item::Mod(mut module) = item else {
            return vec![item.to_token_stream().to_string()];
        };
        let inner = std::mem::take(&mut module.content.as_mut().unwrap().1);
        let heading = module.to_token_stream().to_string();
        let inner =
            inner.into_iter().flat_map(flatten).map(|item| format!("{}::{item}", module.ident));
        [heading].into_iter().chain(inner).collect()
    }
    syn::parse_file(code).unwrap().items.into_iter().flat_map(flatten).collect()
}

#[test]
fn tonics_own_items_come_out_as_they_do_without_protomock() {
    // tonic rejects these, or plain protox does.
    let rejected = "byte-order-mark edition-2023 rpc-named-new message-set proto2-json-names \
                   public-import-chain shared-option-number similar-field-names";
    let sets = fs::read_dir(tricky_sets()).unwrap().map(|set| set.unwrap().path());
    for set in sets.filter(|set| !rejected.split(' ').any(|name| set.ends_with(name))) {
        let project = Project::new("");
        let entries = fs::read_to_string(set.join("entry.txt")).unwrap();
        let files: Vec<_> = entries.lines().map(|file| set.join(file)).collect();
        let tonic = project
            .tonic()
            .build_transport(!set.ends_with("rpc-named-connect"))
            .include_file("mod.rs");
        let mut descriptors = protox::Compiler::new([&set]).unwrap();
        descriptors.include_imports(true).include_source_info(true).open_files(&files).unwrap();
        project.write("set.bin", descriptors.encode_file_descriptor_set());
        fs::create_dir(project.path("plain")).unwrap();
        let plain = tonic.clone().out_dir(project.path("plain")).with_extended_rust_types(true);
        let plain = plain.file_descriptor_set_path(project.path("set.bin")).skip_protoc_run();
        plain.compile_protos(&files, std::slice::from_ref(&set)).unwrap();

        protomock_build::configure()
            .tonic(tonic)
            .mockall(true)
            .compile_protos(&files, &[&set])
            .unwrap();

        let plain = files_in(&project.path("plain"));
        let ours = files_in(&project.path("out"));
        assert!(plain.keys().eq(ours.keys()), "{set:?}");
        for (name, code) in plain {
            let theirs = items(&code);
            let mut ours = items(&ours[&name]);
            ours.retain(|item| theirs.contains(item));
            assert!(ours == theirs, "{set:?}: {name}");
        }
    }
}

#[test]
fn a_file_is_rewritten_only_when_it_changed() {
    let project = Project::new(SHOP);
    project.compile(project.builder()).unwrap();
    let modified = || fs::metadata(project.path("out/shop.rs")).unwrap().modified().unwrap();
    fs::File::options()
        .write(true)
        .open(project.path("out/shop.rs"))
        .unwrap()
        .set_modified(SystemTime::UNIX_EPOCH)
        .unwrap();

    project.compile(project.builder()).unwrap();
    assert_eq!(modified(), SystemTime::UNIX_EPOCH);

    project.compile(project.builder().mockall(true)).unwrap();
    assert_ne!(modified(), SystemTime::UNIX_EPOCH);
}

#[test]
fn every_mention_of_protomock_or_mockall_is_behind_the_mock_cfg() {
    let project = Project::new(SHOP);

    let items = items(&project.code(project.builder().mockall(true)));

    let mentioning = |name: &'static str| items.iter().filter(move |item| item.contains(name));
    assert_eq!(mentioning(":: protomock").count(), 7);
    assert!(mentioning(":: protomock").all(|item| item.contains("# [cfg (test)]")));
    assert_eq!(
        mentioning("# [cfg_attr (test , :: mockall :: automock)]").count(),
        mentioning("mockall").count()
    );
}

#[test]
fn a_mock_has_the_comment_of_each_rpc_that_has_one() {
    let project = Project::new(SHOP);

    let items = items(&project.code(project.builder()));

    let rows = items.iter().find(|item| item.contains("expect_place")).unwrap();
    assert_contains(rows, r#"{ # [doc = "```text\nPlaces one.\n```"] 0 "Place""#);
    assert_contains(rows, r#"{ 1 "Watch""#);
}

#[test]
fn a_schema_is_embedded_once_and_without_comments() {
    let project = Project::new(SHOP);

    let code = project.code(project.builder());

    let embedded: Vec<&str> =
        code.lines().filter(|line| line.trim_start().starts_with("b\"")).collect();
    assert_eq!(embedded.len(), 1);
    assert!(embedded[0].contains("labels") && !embedded[0].contains("litres"));
}

#[test]
fn services_can_be_chosen_and_renamed() {
    let project = Project::new(SHOP);
    let builder = project.builder().mock_services([".shop.Orders"]).mockall(true);

    let code = project
        .code(builder.trait_name("shop.Orders", "Desk").mock_name("shop.Orders", "FakeDesk"));

    assert!(
        ["pub trait Desk", "FakeDesk as Desk", "pub trait ReturnsApi"]
            .iter()
            .all(|item| code.contains(item))
    );
    assert_eq!((code.matches("automock").count(), code.contains("MockReturns")), (1, false));
}

#[test]
fn a_header_is_plain_comments_on_every_file() {
    let project = Project::new(SHOP);
    let builder = project.builder().tonic(project.tonic().include_file("mod.rs"));

    project.compile(builder.header("// Kept\r\n\r\n/// */ fn main() {}\r! inner\n")).unwrap();

    for code in files_in(&project.path("out")).values() {
        assert!(code.starts_with(
            "// Kept\n//\n// /// */ fn main() {}\n// ! inner\n\n// This file is @generated"
        ));
    }
}

#[test]
fn cargo_watches_every_file_read() {
    const CHILD: &str = "PROTOMOCK_TEST_PROTO";
    if let Some(proto) = std::env::var_os(CHILD) {
        return protomock_build::compile_protos(proto).unwrap();
    }
    let project = Project::new(
        "syntax = \"proto3\"; import \"a/b.proto\"; import \"google/protobuf/any.proto\"; message M {}",
    );
    project.write("proto/a/b.proto", "syntax = \"proto3\";");

    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "output::cargo_watches_every_file_read", "--nocapture", "--quiet"])
        .envs([(CHILD, "proto/shop.proto"), ("OUT_DIR", "out"), ("CARGO", "cargo")])
        .current_dir(project.path(""))
        .output()
        .unwrap();

    let stdout = String::from_utf8(output.stdout).unwrap();
    let files: Vec<&str> =
        stdout.lines().filter_map(|line| line.strip_prefix("cargo:rerun-if-changed=")).collect();
    assert_eq!(files, ["proto/a/b.proto", "proto/shop.proto"]);
    assert!(project.path("out/_.rs").exists());
}

#[test]
fn mocks_only_has_no_message_client_or_trait() {
    let project = Project::new(SHOP.replace("Send", "Connect"));
    let tonic = project.tonic().extern_path(".shop", "::api::pb");

    let code = project.code(project.builder().tonic(tonic).mocks_only(true));

    assert!(code.contains("MockReturnsClient") && code.contains("TypeId::of::<::api::pb::Order>"));
    assert!(
        ["struct Order", "trait", "tonic", "prost"]
            .iter()
            .all(|word| !code.replace("by prost", "").contains(word)),
        "{code}"
    );
    assert_contains(&project.error(project.builder().mocks_only(true)), "`--extern-path .shop=");
    assert_contains(&project.error(project.builder().mocks_only(true).mockall(true)), "no trait");
}
