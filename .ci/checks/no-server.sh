# A client gets other errors from a tonic that lacks its `server` feature. A sweep must report those.
source "$(dirname "$0")/common.sh"

bare_crate no-server <<TOML
[dev-dependencies]
protomock = { path = "$CHECKOUT", features = ["demo"] }
tonic = { version = "0.14", default-features = false }
TOML
cp "$CHECKOUT/tests/suite/sweep/reported_errors.rs" tests/
[[ $(cargo tree --edges features --invert tonic) != *'tonic feature "server"'* ]] || fail "tonic has its server"
passes_tests
