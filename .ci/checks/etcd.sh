# Records, checks, replays and sweeps the published etcd-client in front of a real etcd.
source "$(dirname "$0")/common.sh"

install_grpcio # etcd-client's build script runs protoc
install_from_conda etcd
bare_crate etcd <<TOML
[build-dependencies]
protomock-build = { path = "$CHECKOUT/protomock-build" }

[dev-dependencies]
etcd-client = "=0.21.1"
prost = "0.14"
protomock = { path = "$CHECKOUT" }
tempfile = "3"
tokio = { version = "1", features = ["macros", "rt-multi-thread"] }
tonic = "0.14"
tonic-prost = "0.14"
TOML
cat > build.rs <<'RUST'
fn main() -> std::io::Result<()> {
    let protos = std::path::PathBuf::from(std::env::var_os("ETCD_PROTOS").unwrap());
    protomock_build::configure().compile_protos(&["etcd/api/etcdserverpb/rpc.proto"], &[protos])
}
RUST
# etcd-client keeps its types private, so the mocks are made from the protos that it ships.
manifest=$(cargo metadata --format-version 1 | grep -o '"[^"]*etcd-client-0.21.1/Cargo.toml"' | tr -d '"')
export ETCD_PROTOS=$(dirname "$manifest")/proto
cp "$CHECKS"/etcd_{server,recording,sweep}.rs src/
printf '#![cfg(test)]\nmod etcd_recording;\nmod etcd_server;\nmod etcd_sweep;\n' > src/lib.rs
passes_tests
