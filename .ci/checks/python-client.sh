# A client that is not tonic's drives all four kinds of RPC against `serve()`.
source "$(dirname "$0")/common.sh"

install_grpcio
new_crate python-client "path = \"$CHECKOUT\", features = [\"demo\"]"
rm build.rs
cp "$CHECKS/python_client.rs" src/lib.rs
cp "$CHECKS/python_client.py" client.py
"$PROTOC" -I "$CHECKOUT/proto" --python_out . --grpc_python_out . shop.proto
passes_tests
