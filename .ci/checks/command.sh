# Installs the command, checks its output in, and runs the README's test with no build script.
source "$(dirname "$0")/common.sh"

cargo install --locked --debug --path "$CHECKOUT/protomock-cli" --root "$SCRATCH"
generate() { "$SCRATCH/bin/protomock" generate --out-dir src/generated "$@"; }

new_crate checked-in
rm build.rs
sed -i -e '/^protomock-build/d' -e '/^tonic-prost-build/d' Cargo.toml
sed -i 's|tonic::include_proto!("helloworld")|include!("generated/helloworld.rs")|' src/lib.rs
generate -I proto proto/helloworld.proto
passes_tests

# A real protoc must give the same code as the built-in parser, run by us or before us.
install_grpcio
generate --check --protoc -I proto proto/helloworld.proto
"$PROTOC" -I proto --include_imports --include_source_info -o set.bin proto/helloworld.proto
generate --check --descriptor-set set.bin

# What only protoc reads, and the sets at which a strict linker would stop.
for set in "$CHECKOUT"/tests/tricky/{protoc-only/*,protos/{similar-field-names,proto2-json-names,public-import-chain,shared-option-number,message-set}}; do
    name=$(basename "$set" | tr - _)
    xargs "$SCRATCH/bin/protomock" generate --protoc -I "$set" --out-dir "src/$name" --include-file mod.rs < "$set/entry.txt"
    echo "#[allow(deprecated)] pub mod $name;" >> src/lib.rs
done
cat >> src/lib.rs <<'RUST'
#[test]
fn diffs_name_their_fields() {
    fn path<T: protomock::ProtoMessage>(text: &str) -> String {
        protomock::proto_text(text).diff(&T::default())[0].path().to_owned()
    }
    assert_eq!(path::<reserved_free_text::tickets::Ticket>("id: 'a'"), "id");
    assert_eq!(path::<unimported_sibling_package::shop::search::Query>("page {}"), "page");
    assert_eq!(path::<similar_field_names::accounts::Account>("username: 'a'"), "username");
    assert_eq!(path::<proto2_json_names::mail::Address>("line_1: 'a'"), "line_1");
    assert_eq!(path::<public_import_chain::orders::Order>("total {}"), "total");
    assert_eq!(path::<shared_option_number::staff::Employee>("id: 'a'"), "id");
    assert_eq!(path::<message_set::bag::Marble>("colour: 'a'"), "colour");
}
RUST
passes_tests
