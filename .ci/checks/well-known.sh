# Uses each well-known message as a field and as an RPC's type, with prost-types and with pbjson-types.
source "$(dirname "$0")/common.sh"

# messages_of FILE..: the full names of the well-known messages whose structs these Rust files declare.
messages_of() {
    python3 - "$@" <<'PYTHON'
import importlib, pathlib, re, sys
files = "any api descriptor duration empty field_mask source_context struct timestamp type wrappers".split()
structs = set(re.findall(r"pub struct (\w+)", "".join(pathlib.Path(f).read_text() for f in sys.argv[1:])))
def show(message):
    if not message.GetOptions().map_entry and message.name in structs | built_in:
        print(message.full_name)
        for inner in message.nested_types:
            show(inner)
built_in = {"Empty"} | {kind + "Value" for kind in "Bool Bytes Double Float Int32 Int64 String UInt32 UInt64".split()}
for file in files:
    for message in importlib.import_module(f"google.protobuf.{file}_pb2").DESCRIPTOR.message_types_by_name.values():
        show(message)
PYTHON
}

# every_message FILE..: writes a proto that uses each of those messages.
every_message() {
    local names number=0
    names=$(messages_of "$@")
    (($(wc -l <<<"$names") > 50)) || fail "too few well-known messages: $names"
    {
        echo 'syntax = "proto3"; package every;'
        printf 'import "google/protobuf/%s.proto";\n' \
            any api descriptor duration empty field_mask source_context struct timestamp type wrappers
        echo 'message Fields {'
        for name in $names; do echo "  $name field_$((++number)) = $number;"; done
        echo '} service Every {'
        for name in $names; do echo "  rpc Rpc$((++number))($name) returns ($name);"; done
        echo '}'
    } > proto/every.proto
}

install_grpcio
new_crate well-known
add_dependency 'prost-types = "0.14"'
add_dependency 'pbjson-types = "0.9"'
cp "$CHECKOUT/tests/tricky/protos/descriptor-fields/rows.proto" proto/
echo > src/lib.rs
rm build.rs
cargo check --quiet --message-format json > "$SCRATCH/built.json"
found() { python3 -c '
import json, sys
for line in open(sys.argv[1]):
    item = json.loads(line)
    if sys.argv[2] in item.get("package_id", "") and sys.argv[3] in item:
        print(item[sys.argv[3]]); break' "$SCRATCH/built.json" "$@"; }

for types in prost_types pbjson_types; do
    if [[ $types == prost_types ]]; then
        every_message "$(dirname "$(found prost-types manifest_path)")/src/protobuf.rs"
        settings='' uses_protoc=false
    else
        every_message "$(found pbjson-types out_dir)/google.protobuf.rs"
        settings='.compile_well_known_types(true).extern_path(".google.protobuf", "::pbjson_types")'
        uses_protoc=true # Its descriptor.proto is newer than that of the built-in parser.
    fi
    cat > build.rs <<RUST
fn main() -> std::io::Result<()> {
    let tonic = tonic_prost_build::configure()$settings;
    protomock_build::configure().tonic(tonic).protoc($uses_protoc).compile_protos(&["rows.proto", "every.proto"], &["proto"])
}
RUST
    cat > src/lib.rs <<RUST
pub mod every { tonic::include_proto!("every"); }
pub mod rows { tonic::include_proto!("rows"); }

#[cfg(test)]
#[tokio::test]
async fn a_batch_is_matched_by_its_descriptor() {
    use protomock::{Controller, from_text, proto_text};
    use rows::table_client::{MockTableClient, TableClient};
    let ctrl = Controller::new();
    let mock = MockTableClient::new(&ctrl);
    mock.expect_append().with_first(proto_text("schema { name: 'Row' }")).returns([rows::Ack { offset: 1 }]);
    let schema = Some($types::DescriptorProto { name: Some("Row".into()), ..Default::default() });
    let batches = tonic::codegen::tokio_stream::iter([rows::Batch { schema, rows: Vec::new() }]);

    let mut acks = TableClient::new(mock.channel()).append(batches).await.unwrap().into_inner();

    assert_eq!(acks.message().await.unwrap(), Some(rows::Ack { offset: 1 }));
    assert!(from_text::<every::Fields>("field_1 {}").field_1.is_some());
    every::every_client::MockEveryClient::new(&ctrl);
}
RUST
    passes_tests
done
