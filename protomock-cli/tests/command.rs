//! The command, run as a user runs it.

use std::fs;
use std::process::Command;

use prost::Message;

const SHOP: &str = r#"syntax = "proto3";
package shop.v1;
import "money.proto";
message Order { money.Amount price = 1; }
service Orders {
  rpc Type(Order) returns (Order);
  rpc WatchAll(Order) returns (stream Order);
}
service Returns {}
"#;
const GENERATE: &str = "generate -I proto --out-dir gen proto/shop.proto";

struct Project(tempfile::TempDir);

impl Project {
    fn new() -> Self {
        let project = Self(tempfile::tempdir().unwrap());
        fs::create_dir(project.0.path().join("proto")).unwrap();
        project.write("proto/shop.proto", SHOP);
        project.write("proto/money.proto", "syntax = \"proto3\"; package money; message Amount {}");
        project
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    fn read(&self, name: &str) -> Option<String> {
        fs::read_to_string(self.0.path().join(name)).ok()
    }

    /// The exit code, and all that it printed.
    fn run(&self, arguments: &str) -> (i32, String) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_protomock"));
        let output =
            command.args(arguments.split_whitespace()).current_dir(self.0.path()).output().unwrap();
        (
            output.status.code().unwrap(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    }
}

#[test]
fn it_writes_self_contained_files_and_prints_nothing() {
    let project = Project::new();

    assert_eq!(project.run(&format!("{GENERATE} --include-file mod.rs")), (0, String::new()));

    let code = ["gen/mod.rs", "gen/shop.v1.rs", "gen/money.rs"]
        .map(|name| project.read(name).unwrap())
        .concat();
    assert!(code.contains("MockOrdersClient for") && code.contains("include!(\"shop.v1.rs\")"));
    assert!(!code.contains("OUT_DIR") && !code.contains(project.0.path().to_str().unwrap()));
}

#[test]
fn each_flag_reaches_the_generator() {
    let project = Project::new();
    project.write("NOTICE", b"\xff\xfe\xa9\0 \0M\0e\0\r\0\n\0");
    let flags = "--mock-cfg feature=\"mock\" --mockall --mock-service shop.v1.Orders --header-file NOTICE \
        --trait-name shop.v1.Orders=Desk --mock-name shop.v1.Orders=FakeDesk \
        --no-server --no-transport --extern-path money=::cash";

    assert_eq!(project.run(&format!("{GENERATE} {flags}")), (0, String::new()));

    let code = project.read("gen/shop.v1.rs").unwrap();
    assert!(code.starts_with("// © Me\n"));
    for present in ["#[cfg(feature = \"mock\")]", "automock", "FakeDesk as Desk", "::cash::Amount"]
    {
        assert!(code.contains(present), "{present}");
    }
    for absent in ["MockReturnsClient", "orders_server", "fn connect"] {
        assert!(!code.contains(absent), "{absent}");
    }
}

#[test]
fn a_descriptor_set_or_no_include_folder_gives_the_same_code() {
    let project = Project::new();
    let set = protox::compile(["shop.proto"], [project.0.path().join("proto")]).unwrap();
    project.write("set.bin", set.encode_to_vec());
    project.run(GENERATE);

    assert_eq!(project.run("generate --descriptor-set set.bin --out-dir gen --check").0, 0);
    assert_eq!(project.run("generate --out-dir gen --check proto/shop.proto").0, 0);
}

#[test]
fn check_names_each_stale_file_and_writes_nothing() {
    let project = Project::new();
    let check = || project.run(&format!("{GENERATE} --check"));
    assert!(check().1.starts_with("stale: gen/money.rs\nstale: gen/shop.v1.rs\n"));
    assert!(!project.0.path().join("gen").exists());
    project.run(GENERATE);
    project.write("gen/money.rs", project.read("gen/money.rs").unwrap().replace('\n', "\r\n"));
    assert_eq!(check(), (0, String::new()));

    project.write("gen/shop.v1.rs", "edited");

    let (code, output) = check();
    assert_eq!(
        (code, output.lines().next(), output.contains("money")),
        (1, Some("stale: gen/shop.v1.rs"), false)
    );
    assert_eq!(project.read("gen/shop.v1.rs").unwrap(), "edited");
}

#[test]
fn list_prints_the_rust_names() {
    let listing = "\
shop.v1.Orders: orders_client::{OrdersClient, OrdersApi, MockOrdersClient}
  Type (unary): r#type
  WatchAll (server-streaming): watch_all
shop.v1.Returns: returns_client::{ReturnsClient, ReturnsApi, MockReturnsClient}
";

    assert_eq!(Project::new().run("generate --list proto/shop.proto"), (0, listing.to_owned()));
}

#[test]
fn usage_errors_exit_with_two() {
    let project = Project::new();
    let mistakes = [
        String::new(),
        "generate --out-dir gen".into(),
        "generate proto/shop.proto".into(),
        format!("{GENERATE} --descriptor-set set.bin"),
        format!("{GENERATE} --check --list"),
        format!("{GENERATE} --trait-name Desk"),
    ];

    for arguments in mistakes {
        assert_eq!(project.run(&arguments).0, 2, "{arguments}");
    }
}

#[test]
fn a_failed_run_leaves_existing_files_untouched() {
    let project = Project::new();
    project.run(GENERATE);
    project.write("gen/money.rs", "old");
    fs::create_dir(project.0.path().join("gen/taken")).unwrap();

    let unwritable = project.run(&format!("{GENERATE} --include-file taken"));
    let not_a_set = project.run("generate --descriptor-set proto/shop.proto --out-dir gen");
    project.write("proto/shop.proto", SHOP.replace("Type", "New"));
    let unbuildable = project.run(GENERATE);

    for ((code, output), cause) in [
        (unwritable, "cannot write gen/taken"),
        (not_a_set, "buf build"),
        (unbuildable, "Orders.New"),
    ] {
        assert!(code == 1 && output.starts_with("error: ") && output.contains(cause), "{output}");
    }
    assert_eq!(project.read("gen/money.rs").unwrap(), "old");
    assert_eq!(fs::read_dir(project.0.path().join("gen")).unwrap().count(), 3);
}

#[test]
fn an_empty_proto_is_an_error_also_for_check() {
    let project = Project::new();
    project.write("proto/shop.proto", "");

    for arguments in [GENERATE.to_owned(), format!("{GENERATE} --check")] {
        let (code, output) = project.run(&arguments);

        assert_eq!(code, 1);
        assert!(output.contains("no message, enum or service to generate"), "{output}");
    }
}

#[test]
fn prosts_usual_settings_have_flags() {
    let project = Project::new();
    project.write(
        "proto/shop.proto",
        "syntax = 'proto3'; package shop; import 'google/protobuf/timestamp.proto';
         message Order { bytes a = 1; bytes b = 2; map<int32, int32> c = 3; google.protobuf.Timestamp at = 4; }
         service Orders {}",
    );
    let flags = "--bytes .shop.Order.a --bytes Order.b --btree-map . --boxed .shop.Order.at \
        --type-attribute .shop=#[cfg_attr(x=\"y\",repr(C))] --field-attribute Order.c=#[deprecated] \
        --compile-well-known-types --leave-out shop.Orders";

    assert_eq!(project.run(&format!("{GENERATE} {flags}")), (0, String::new()));

    let code = project.read("gen/shop.rs").unwrap();
    for part in [
        "pub a: ::prost::bytes::Bytes",
        "pub b: ::prost::bytes::Bytes",
        "#[deprecated]\n    pub c: ::prost::alloc::collections::BTreeMap",
        "Box<super::google::protobuf::Timestamp>",
        "#[cfg_attr(x = \"y\", repr(C))]",
    ] {
        assert!(code.contains(part), "{part} is not in {code}");
    }
    assert!(!code.contains("MockOrdersClient"));
}

#[test]
fn protoc_include_is_searched_last_and_ignored_when_stale() {
    let project = Project::new();
    let succeeds = |folder: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_protomock"));
        command.args(GENERATE.split(' ')).current_dir(project.0.path());
        command.env("PROTOC_INCLUDE", folder).output().unwrap().status.success()
    };
    assert!(succeeds("gone"));

    let path = |name: &str| project.0.path().join(name);
    fs::create_dir(path("more")).unwrap();
    fs::rename(path("proto/money.proto"), path("more/money.proto")).unwrap();

    assert!(succeeds("more") && !succeeds("gone"));
}
