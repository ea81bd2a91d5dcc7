//! Each of the user's tonic and prost settings keeps its effect, or is rejected.

use std::fs;

use prost::Message;
use prost_build::Config;
use prost_types::FileDescriptorSet;

use crate::*;

fn config(change: impl FnOnce(&mut Config) -> &mut Config) -> Config {
    let mut config = Config::new();
    change(&mut config);
    config
}

#[test]
fn settings_that_shape_the_code_keep_their_effect() {
    let project = Project::new(SHOP);
    let with = |tonic| project.code(project.builder().tonic(tonic));
    let with_prost = |config| project.code(project.builder().prost(config));

    assert_contains(&with(project.tonic().bytes(".")), "pub note: ::prost::bytes::Bytes");
    assert_contains(&with_prost(config(|c| c.btree_map(["."]))), "BTreeMap");
    assert_contains(&with_prost(config(|c| c.enable_type_names())), "impl ::prost::Name for Order");
    assert_contains(
        &with_prost(config(|c| c.extern_path(".shop", "::other"))),
        "TypeId::of::<::other::Order>",
    );
    assert!(!with(project.tonic().build_client(false)).contains("OrdersApi"));
    assert!(!with(project.tonic().build_server(false)).contains("orders_server"));
    assert!(!with(project.tonic().build_transport(false)).contains("fn connect"));
    assert!(
        !with(project.tonic().disable_comments(["shop.Orders.Place"]).build_server(false))
            .contains("Places one")
    );
}

#[test]
fn comments_go_with_disable_comments_and_stay_under_skip_source_info() {
    let project = Project::new(SHOP);
    let with = |config| project.code(project.builder().prost(config));

    assert!(with(config(Config::skip_source_info)).contains("litres"));
    assert!(!with(config(|c| c.disable_comments(["."]))).contains("litres"));
}

#[test]
fn what_is_left_out_gets_no_schema_or_no_mock() {
    let project = Project::new(SHOP);

    let code = project.code(project.builder().leave_out([".shop.Order", "shop.Returns"]));

    assert!(code.contains("MockOrdersClient") && code.contains("ReturnsApi"));
    assert!(!code.contains("MockReturnsClient") && !code.contains("TypeId::of::<Order>"));
    assert_contains(
        &project.error(project.builder().leave_out(["Order"])),
        "no message or service",
    );
}

#[test]
fn files_go_where_either_builder_says() {
    let project = Project::new(SHOP);
    let prost = config(|c| c.out_dir(project.path("by-prost")).include_file("../all.rs"));

    project.compile(protomock_build::configure().prost(prost)).unwrap();
    project
        .compile(project.builder().tonic(project.tonic().include_file("nested/mod.rs")))
        .unwrap();

    assert_contains(&project.read("by-prost/shop.rs"), "OrdersApi");
    assert_contains(&project.read("all.rs"), "include!(\"shop.rs\")");
    assert_contains(&project.read("out/nested/mod.rs"), "include!(\"shop.rs\")");
}

#[test]
fn the_descriptor_set_is_written_for_either_builder_and_for_compile_fds() {
    let project = Project::new(SHOP);
    let tonic = |name: &str| project.tonic().file_descriptor_set_path(project.path(name));
    let read = |name: &str| {
        FileDescriptorSet::decode(fs::read(project.path(name)).unwrap().as_slice()).unwrap()
    };

    project.compile(project.builder().tonic(tonic("tonic.bin"))).unwrap();
    project
        .compile(
            project
                .builder()
                .prost(config(|c| c.file_descriptor_set_path(project.path("prost.bin")))),
        )
        .unwrap();
    project.builder().tonic(tonic("again.bin")).compile_fds(read("tonic.bin")).unwrap();

    let names: Vec<String> =
        read("tonic.bin").file[0].service.iter().map(|s| s.name().to_owned()).collect();
    assert_eq!(names, ["Orders", "Returns"]);
    assert!(read("tonic.bin") == read("prost.bin") && read("tonic.bin") == read("again.bin"));
}

#[test]
fn skip_protoc_run_reads_the_descriptor_set_with_its_redactions() {
    let project = Project::new(SHOP.replace("id = 1", "id = 1 [debug_redact = true]"));
    let tonic = || project.tonic().file_descriptor_set_path(project.path("set.bin"));
    let from_source = project.code(project.builder().tonic(tonic()));
    assert_contains(&from_source, "\"shop.Order.id\"");
    project.write("proto/shop.proto", "not read");

    assert!(project.code(project.builder().tonic(tonic().skip_protoc_run())) == from_source);
    assert!(
        project.code(project.builder().tonic(tonic()).prost(config(Config::skip_protoc_run)))
            == from_source
    );
    assert_contains(
        &project.error(project.builder().tonic(project.tonic().skip_protoc_run())),
        "needs file_descriptor_set_path",
    );
}

#[test]
fn a_descriptor_set_may_leave_out_its_well_known_imports() {
    let source = format!("{SHOP} message M {{ google.protobuf.Api api = 1; }}");
    let project = Project::new(
        source.replace("package shop;", "package shop; import \"google/protobuf/api.proto\";"),
    );
    let mut set = protox::compile(["shop.proto"], [project.path("proto")]).unwrap();
    set.file.retain(|file| file.name() == "shop.proto");

    project.builder().compile_fds(set).unwrap();

    assert_contains(&project.read("out/shop.rs"), "::prost_types::Api");
}

#[test]
fn settings_that_need_protoc_name_the_way_to_get_it() {
    let project = Project::new(SHOP);
    let builders = [
        project.builder().tonic(project.tonic().protoc_arg("--fatal_warnings")),
        project.builder().prost(config(|c| c.protoc_arg("--fatal_warnings"))),
        project.builder().prost(config(|c| c.protoc_executable("/opt/protoc"))),
    ];

    for builder in builders {
        assert_contains(&project.error(builder), "call `.protoc(true)`");
    }
    let needless = project.tonic().protoc_arg("--experimental_allow_proto3_optional");
    assert!(project.compile(project.builder().tonic(needless)).is_ok());
}

#[test]
#[cfg(unix)]
fn with_protoc_the_users_program_runs_with_the_users_arguments() {
    let project = Project::new(SHOP);
    // It rejects its arguments, which shows that it ran.
    let prost = config(|c| c.protoc_executable("/bin/sh"));

    let error = project.error(
        project.builder().tonic(project.tonic().protoc_arg("--x")).prost(prost).protoc(true),
    );

    assert_contains(&error, "protoc failed");
}

#[test]
fn another_service_generator_is_rejected() {
    let project = Project::new(SHOP);
    let prost = config(|c| c.service_generator(project.tonic().service_generator()));

    assert_contains(
        &project.error(project.builder().prost(prost)),
        "pass tonic's settings to `.tonic(..)`",
    );
}
