# A client that is not tonic's plays gRPC's interop cases against `serve()`, and a server that is not
# tonic's is recorded.
source "$(dirname "$0")/common.sh"

install_grpcio
new_crate python-client
sed -i 's/^tonic = .*/tonic = { version = "0.14", features = ["gzip"] }/' Cargo.toml
sed -i 's/helloworld/interop/' build.rs
cp "$CHECKS/interop.proto" proto/
cp "$CHECKS/interop.rs" src/lib.rs
cp "$CHECKS/recorded.rs" src/
echo '#[cfg(test)] mod recorded;' >> src/lib.rs
cp "$CHECKS"/{interop,recorded}.py .
"$PROTOC" -I proto --python_out . --grpc_python_out . interop.proto
passes_tests -- --nocapture
