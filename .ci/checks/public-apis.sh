# Generates a trait and both mocks for real APIs, lints them in both editions, and calls some.
source "$(dirname "$0")/common.sh"

export PUBLIC_PROTOS=${PUBLIC_PROTOS:-$CHECKOUT/../shared/protos/public}
[[ -d $PUBLIC_PROTOS ]] || fail "set PUBLIC_PROTOS to the folder of public proto sets"

for EDITION in 2021 2024; do
    new_crate "public-$EDITION"
    sed -i '/^protomock = /d' Cargo.toml
    add_dependency "protomock = { path = \"$CHECKOUT\" }"
    add_dependency 'mockall = "0.15"'
    add_dependency 'prost-types = "0.14"'
    sed -i '/^\[build-dependencies\]/a prettyplease = "0.2"\nsyn = { version = "2", features = ["full", "visit-mut"] }' Cargo.toml
    cp "$CHECKS/public_build.rs" build.rs
    cp "$CHECKOUT/tests/tricky/tonics_comments.rs" .
    echo 'include!(concat!(env!("OUT_DIR"), "/sets.rs"));' > src/lib.rs
    cargo clippy -- -D warnings
done
RUSTDOCFLAGS='-D warnings' cargo doc --no-deps

# As a user has it: with the default settings, and protomock as a dev-dependency.
new_crate public-calls
add_dependency 'prost-types = "0.14"'
cat > build.rs <<'RUST'
fn main() -> std::io::Result<()> {
    let public = std::path::PathBuf::from(std::env::var_os("PUBLIC_PROTOS").unwrap());
    let files = ["etcd/api/etcdserverpb/rpc.proto", "grpc/testing/benchmark_service.proto"];
    protomock_build::configure().compile_protos(&files, &[public.join("etcd"), public.join("grpc-proto")])
}
RUST
cp "$CHECKS/public_calls.rs" src/lib.rs
passes_tests
