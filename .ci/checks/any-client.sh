# Mocks published clients with protomock as a dev-dependency alone.
source "$(dirname "$0")/common.sh"

install_grpcio # etcd-client's build script runs protoc
bare_crate published <<TOML
[dependencies]
etcd-client = "=0.21.1"
opentelemetry = "=0.33.1"
opentelemetry-otlp = { version = "=0.33.1", default-features = false, features = ["grpc-tonic", "trace"] }
opentelemetry_sdk = "=0.33.1"
tonic-health = "0.14"

[dev-dependencies]
opentelemetry-proto = { version = "=0.33.1", default-features = false }
prost = "0.14"
tokio = { version = "1", features = ["macros", "rt-multi-thread"] }
TOML
production() { cargo tree --edges normal,build --format '{p} {f}'; }
without=$(production)
echo "protomock = { path = \"$CHECKOUT\" }" >> Cargo.toml
[[ $(production) == "$without" ]] || fail "protomock changes what production builds"
cp "$CHECKS/published.rs" tests/
passes_tests

# The manual's recipe for an older tonic, and the one message that a build script gives there.
bare_crate old-tonic <<TOML
[dependencies]
tonic = { version = "0.13", default-features = false, features = ["channel"] }
tonic-health = "0.13"

$(page_block docs/setup.md toml 2)
protomock = { path = "$CHECKOUT" }
tokio = { version = "1", features = ["macros", "rt"] }
TOML
page_block docs/setup.md rust,ignore 1 > tests/health.rs
passes_tests

printf '\n[build-dependencies]\nprotomock-build = { path = "%s/protomock-build" }\n' "$CHECKOUT" >> Cargo.toml
readme_block rust 2 > build.rs
! output=$(cargo test --no-run 2>&1) || fail "code is generated for an older tonic"
[[ $output == *"depends on tonic 0.13."*"for tonic 0.14"* ]] || fail "no word of the versions: $output"
