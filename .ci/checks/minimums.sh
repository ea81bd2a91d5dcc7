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

# The oldest tokio cannot serve a socket on the paused clock, and a sweep must say what to do.
cat >> src/lib.rs <<'RUST'

#[test]
#[should_panic(expected = "tokio 1.53.3 has the fix, and so has 1.51.6\n  run `cargo update -p tokio`")]
fn does_not_sweep_a_socket_even_if_the_error_is_swallowed() {
    protomock::Sweep::new().run(async |ctrl| {
        let _ = ctrl.serve().await;
        Ok(())
    });
}

#[cfg(test)]
#[tokio::test(start_paused = true)]
async fn a_keep_alive_follows_the_paused_clock() {
    let ctrl = protomock::Controller::new();
    let mock = pb::greeter_client::MockGreeterClient::new(&ctrl);
    mock.expect_say_hello().returns(Default::default());
    mock.expect_say_hello().faults(protomock::Fault::dead_connection());
    let minute = std::time::Duration::from_secs(60);
    let endpoint = tonic::transport::Endpoint::from_static("http://greeter");
    let endpoint = endpoint.http2_keep_alive_interval(minute).keep_alive_timeout(minute);
    tokio::time::sleep(60 * minute).await;
    let channel = protomock::MockServer::new(ctrl.transport()).channel_with(endpoint);
    let (greeter, start) = (pb::greeter_client::GreeterClient::new(channel), tokio::time::Instant::now());

    welcome(&greeter, "ada").await.unwrap();
    welcome(&greeter, "ada").await.unwrap_err();

    assert_eq!(start.elapsed(), 2 * minute);
}
RUST
passes_tests does_not_sweep

# The manual says from which versions a keep-alive works on the paused clock.
grep -q 'hyper 1.8 and hyper-util 0.1.18' "$CHECKOUT/docs/sweep.md" || fail "the manual names other versions"
! cargo test --lib a_keep_alive || fail "it works with the oldest hyper too; correct the manual"
cargo update hyper --precise 1.8.0
cargo update hyper-util --precise 0.1.18
passes_tests a_keep_alive
