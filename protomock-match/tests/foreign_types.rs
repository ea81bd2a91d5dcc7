//! This crate alone, on types that no build script of protomock's has seen.

use prost::Message;
use prost_types::{Api, Method};
use protomock_match::{
    Predicate, ProtoEq, proto_eq, proto_text, register_descriptors, register_type,
};
use tonic_health::pb::{FILE_DESCRIPTOR_SET, HealthCheckRequest, HealthCheckResponse};

#[derive(Clone, PartialEq, Message)]
struct Point {
    #[prost(string, tag = "1")]
    request_id: String,
    #[prost(string, repeated, tag = "2")]
    tags: Vec<String>,
}

fn point(request_id: &str, tags: [&str; 2]) -> Point {
    Point { request_id: request_id.into(), tags: tags.map(String::from).into() }
}

#[test]
fn normalizing_needs_no_schema_and_a_miss_still_names_the_field() {
    let matcher = proto_eq(point("a", ["y", "x"]))
        .normalizing(|point| point.request_id.clear())
        .normalizing(|point| point.tags.sort());

    assert!(matcher.eval(&point("b", ["x", "y"])));
    assert_eq!(
        matcher.diff(&point("b", ["z", "x"]))[0].to_string(),
        r#"tags[1]: expected "y", got "z""#
    );
    assert_eq!(matcher.to_string(), r#"{ tags: { [0]: "x" [1]: "y" } }.normalizing(..)"#);
}

#[test]
fn a_partial_match_still_checks_the_zeros_that_were_written_or_that_the_closure_made() {
    let sort = |api: &mut Api| api.methods.sort_by(|a, b| a.name.cmp(&b.name));
    let text =
        "version: 'old' methods { name: 'b' request_streaming: false } methods { name: 'a' }";
    let forget_old = |api: &mut Api| api.version = api.version.replace("old", "");
    let matcher: ProtoEq<Api> =
        proto_text(text).normalizing(sort).normalizing(forget_old).partially();
    let api = |version: &str, streaming: &str| {
        let method = |name: &str| Method {
            name: name.into(),
            request_streaming: name == streaming,
            ..Method::default()
        };
        Api { version: version.into(), methods: vec![method("a"), method("b")], ..Api::default() }
    };

    assert!(matcher.eval(&api("old", "a")));
    assert_eq!(matcher.diff(&api("", "b"))[0].path(), "methods[1].request_streaming");
    assert_eq!(matcher.diff(&api("new", ""))[0].path(), "version");
}

#[test]
fn an_option_on_a_type_with_no_schema_names_both_remedies() {
    let panic =
        std::panic::catch_unwind(|| proto_eq(Point::default()).ignoring(["tags"])).unwrap_err();

    let message = panic.downcast::<String>().unwrap();
    assert!(message.contains("`normalizing`") && message.contains("`register_type`"), "{message}");
}

#[test]
fn a_registered_type_takes_text_and_options_and_keeps_its_one_name() {
    register_descriptors(FILE_DESCRIPTOR_SET).unwrap();
    for name in ["grpc.health.v1.HealthCheckRequest", ".grpc.health.v1.HealthCheckRequest"] {
        register_type::<HealthCheckRequest>(name).unwrap();
    }
    let renamed = register_type::<HealthCheckRequest>("grpc.health.v1.HealthCheckResponse");
    let misspelt = register_type::<HealthCheckResponse>("grpc.health.v1.HealthCheckRespons");

    assert!(proto_text("service: 'a'").ignoring(["service"]).eval(&HealthCheckRequest::default()));
    assert!(
        renamed.unwrap_err().to_string().contains("is a grpc.health.v1.HealthCheckRequest already")
    );
    assert!(
        misspelt
            .unwrap_err()
            .to_string()
            .ends_with(r#"did you mean "grpc.health.v1.HealthCheckResponse"?"#)
    );
}
