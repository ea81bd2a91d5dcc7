use std::fs;

use crate::*;

fn error_for(source: &str) -> String {
    let project = Project::new(source);
    let error = project.error(project.builder());
    assert!(!project.path("out").exists(), "a failed run wrote files");
    error.replace(&format!("{}/", project.path("").to_str().unwrap().trim_end_matches('/')), "")
}

#[test]
fn a_syntax_error_names_the_file_the_line_and_the_cause() {
    assert_contains(
        &error_for("syntax = \"proto3\";\nmessage A { string = 1; }"),
        "proto/shop.proto:2:20: expected",
    );
}

#[test]
fn a_character_pasted_from_a_web_page_or_a_terminal_is_named() {
    for (stray, code) in [('\u{a0}', "00A0"), ('\u{200b}', "200B"), ('“', "201C"), ('\x1b', "001B")]
    {
        assert_contains(
            &error_for(&format!("syntax = \"proto3\";\r\n/* é */ message {stray}A {{}}")),
            &format!("proto/shop.proto:2:18: the character {stray:?} (U+{code}) may stand only in"),
        );
    }
}

#[test]
fn an_unknown_type_names_the_file_the_line_and_the_type() {
    assert_contains(
        &error_for("syntax = \"proto3\";\n\nmessage A { B b = 1; }"),
        "proto/shop.proto:3:13: name 'B' is not defined",
    );
}

#[test]
fn a_missing_import_names_the_line_and_the_folders_searched() {
    assert_contains(
        &error_for("syntax = \"proto3\";\nimport \"gone.proto\";"),
        "proto/shop.proto:2:1: import 'gone.proto' not found in [proto]; add the folder",
    );
}

#[test]
fn a_file_that_is_not_text_is_an_error() {
    let project = Project::new((0..=255).rev().collect::<Vec<u8>>());

    assert_contains(&project.error(project.builder()), "shop.proto:1:1");
}

#[test]
fn a_file_that_is_missing_outside_the_includes_or_hidden_is_named() {
    let project = Project::new(SHOP);
    project.write("other/shop.proto", SHOP);
    let error = |file: &str, includes: &[&str]| {
        let includes: Vec<_> = includes.iter().map(|folder| project.path(folder)).collect();
        project.builder().compile_protos(&[project.path(file)], &includes).unwrap_err().to_string()
    };

    assert_contains(&error("proto/gone.proto", &["proto"]), "gone.proto is not a file");
    assert_contains(&error("proto/shop.proto", &["other"]), "is in none of the include folders");
    assert_contains(&error("proto/shop.proto", &["other", "proto"]), "is hidden by");
}

#[test]
fn what_tonic_cannot_generate_is_rejected_by_its_proto_names() {
    let tricky = |file: &str| error_for(&fs::read_to_string(tricky_sets().join(file)).unwrap());

    let new = tricky("rpc-named-new/games.proto");
    for rpc in ["New", "WithOrigin", "SendCompressed"] {
        assert_contains(&new, &format!("the RPC games.Games.{rpc} clashes with tonic's own"));
    }
    assert_contains(
        &tricky("rpc-named-connect/tunnel.proto"),
        "tunnel.Tunnel.Connect clashes with tonic's own `TunnelClient::connect`; set build_transport(false)",
    );
    assert_contains(
        &tricky("edition-2023/lamp.proto"),
        "proto/shop.proto:2: prost cannot generate code for a file that declares an edition",
    );
}

#[test]
fn two_proto_names_with_one_rust_name_are_rejected() {
    let twin_rpcs = format!(
        "{SHOP} service S {{ rpc GetURL(Order) returns (Order); rpc GetUrl(Order) returns (Order); }}"
    );

    assert_contains(
        &error_for(&twin_rpcs),
        "shop.S.GetURL and shop.S.GetUrl both become the Rust method `get_url`",
    );
    assert_contains(
        &error_for(&format!("{SHOP} service ORDERS {{}}")),
        "shop.Orders and shop.ORDERS both become",
    );
}

#[test]
fn options_that_name_nothing_or_are_not_rust_are_rejected() {
    let project = Project::new(SHOP);
    let builder = || project.builder();
    let cases = [
        (
            builder().mock_services(["Orders"]),
            "there is no service `Orders`; use a full proto name from: [shop.Orders, shop.Returns]",
        ),
        (builder().trait_name("shop.Order", "A"), "there is no service `shop.Order`"),
        (builder().trait_name("shop.Orders", "A {} fn b"), "is not a Rust identifier"),
        (builder().mock_name("shop.Orders", "OrdersClient"), "would name two things"),
        (builder().mock_services(["shop.Returns"]).mock_name("shop.Orders", "A"), "gets no mock"),
        (builder().mock_cfg("test)] fn a() {} #[cfg(test"), "is not a cfg predicate"),
        (builder().mock_cfg("cfg(test)"), "write what goes inside"),
        (builder().tonic(project.tonic().type_attribute(".", "#[")), "check that each attribute"),
    ];

    for (builder, cause) in cases {
        assert_contains(&project.error(builder), cause);
    }
}

#[test]
fn a_descriptor_set_that_is_incomplete_or_has_editions_is_rejected() {
    let project = Project::new(SHOP);
    let error = |change: fn(&mut prost_types::FileDescriptorProto)| {
        let mut set = protox::compile(["shop.proto"], [project.path("proto")]).unwrap();
        change(&mut set.file[0]);
        project.builder().compile_fds(set).unwrap_err().to_string()
    };

    assert_contains(&error(|file| file.dependency.push("gone.proto".into())), "--include_imports");
    assert_contains(&error(|file| file.syntax = Some("editions".into())), "declares an edition");
}
