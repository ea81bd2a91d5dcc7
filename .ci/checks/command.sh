# Builds the command, checks its output in, and runs the README's test with no build script.
source "$(dirname "$0")/common.sh"

cargo build --locked --manifest-path "$CHECKOUT/Cargo.toml" -p protomock-cli
install -D "$CARGO_TARGET_DIR/debug/protomock" "$SCRATCH/bin/protomock"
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

# Mocks only: in tests/ for public types, under cfg(test) for private ones, and from buf's set.
npm install --silent --prefix "$CARGO_TARGET_DIR/buf" @bufbuild/buf
new_crate mocks-only
rm build.rs
sed -i -e '/^protomock-build/d' -e '/^tonic-prost-build/d' Cargo.toml
generate -I proto proto/helloworld.proto --leave-out helloworld.Greeter --mock-cfg 'any()'
mocks() { "$SCRATCH/bin/protomock" generate --mocks-only "$@"; }
mocks --extern-path .helloworld=::mocks_only::pb --out-dir tests/mocks proto/helloworld.proto
mocks --extern-path .helloworld=crate::private --out-dir src/mocks proto/helloworld.proto
(cd proto && "$CARGO_TARGET_DIR/buf/node_modules/.bin/buf" build -o ../set.binpb)
mocks --check --extern-path .helloworld=::mocks_only::pb --out-dir tests/mocks --descriptor-set set.binpb
! mocks --check --extern-path .helloworld=::other --out-dir tests/mocks proto/helloworld.proto ||
    fail "--check passes on stale mocks"
greets() {
    cat <<RUST
include!("mocks/helloworld.rs");
#[tokio::test]
async fn greets() {
    let ctrl = protomock::Controller::new();
    let mock = greeter_client::MockGreeterClient::new(&ctrl);
    mock.expect_say_hello().with(protomock::proto_text("name: 'ada'")).returns(Default::default());
    let mut client = $1::greeter_client::GreeterClient::new(mock.channel());
    client.say_hello($1::HelloRequest { name: "ada".into() }).await.unwrap();
}
RUST
}
greets mocks_only::pb > tests/public.rs
greets crate::private > src/tests.rs
cat > src/lib.rs <<'RUST'
pub mod pb { include!("generated/helloworld.rs"); }
#[allow(dead_code)]
mod private { include!("generated/helloworld.rs"); }
#[cfg(test)]
mod tests;
RUST
passes_tests
[[ $(grep -c 'greets ... ok' "$SCRATCH/tests.log") == 2 ]] || fail "a test of the mocks did not run"
