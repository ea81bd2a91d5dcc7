# Breaks a real grpcio server and a real nginx, and compares what the client gets with the manual's
# table. Also lists the services of the manual's reflection recipe with grpcurl.
source "$(dirname "$0")/common.sh"

install_grpcio
install_from_conda grpcurl
export PATH=$PATH:/usr/sbin
command -v nginx >/dev/null || { apt-get update -qq && apt-get install -qq --yes nginx-light; }

bare_crate real-outages <<TOML
[dev-dependencies]
h2 = "0.4"
hyper = "1"
protomock = { path = "$CHECKOUT" }
tokio = { version = "1", features = ["macros", "rt"] }
tonic = "0.14"
tonic-health = "0.14"
tonic-prost = "0.14"
tonic-reflection = "0.14"
TOML
cp "$CHECKS/real_outages.rs" src/lib.rs
cp "$CHECKOUT/tests/suite/outages/shape.rs" src/
echo 'mod shape;' >> src/lib.rs
cp "$CHECKS/breakable.py" "$CHECKOUT/docs/outages.md" .
page_block docs/delegating.md rust 2 > tests/reflection.rs
cat >> tests/reflection.rs <<'RUST'

#[test]
fn grpcurl_lists_the_services() {
    let ctrl = Controller::new();
    let address = serve_health_and_reflection(&ctrl).replace("http://", "");

    let output = std::process::Command::new("grpcurl").args(["-plaintext", &address, "list"]).output().unwrap();

    assert_eq!(String::from_utf8_lossy(&output.stdout), "grpc.health.v1.Health\ngrpc.reflection.v1.ServerReflection\n");
}
RUST
passes_tests
