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
