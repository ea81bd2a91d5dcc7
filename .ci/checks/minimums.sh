# Runs the README's test with each dependency of protomock at the oldest version that it allows.
source "$(dirname "$0")/common.sh"

pins=$(cargo metadata --manifest-path "$CHECKOUT/Cargo.toml" --no-deps --format-version 1 | python3 -c '
import json, sys
for package in json.load(sys.stdin)["packages"]:
    for needed in package["dependencies"] if package["name"] in ("protomock", "protomock-build", "protomock-match") else []:
        if needed["kind"] != "dev" and needed["source"] and needed["name"] not in ("mockall", "tokio-rustls"):
            oldest = ".".join((needed["req"].lstrip("^") + ".0.0").split(".")[:3])
            print("oldest-%s = { package = \"%s\", version = \"=%s\", default-features = false }"
                  % (needed["name"], needed["name"], oldest))
' | sort -u)
new_crate minimums
rm Cargo.lock
cp Cargo.toml unpinned.toml
printf '\n[target."cfg(any())".dependencies]\n%s\n' "$pins" >> Cargo.toml
cargo generate-lockfile
mv unpinned.toml Cargo.toml
cat >> src/lib.rs <<'RUST'

#[cfg(test)]
#[tokio::test]
async fn calls_over_a_socket_and_matches_text() {
    let ctrl = protomock::Controller::new();
    let mock = pb::greeter_client::MockGreeterClient::new(&ctrl);
    mock.expect_say_hello().with(protomock::proto_text("name: 'ada'").partially()).returns(Default::default());
    let listener = mock.serve().await.unwrap();

    welcome(&pb::greeter_client::GreeterClient::connect(listener.url()).await.unwrap(), "ada").await.unwrap();
}
RUST
passes_tests
