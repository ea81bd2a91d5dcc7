# Follows the README in an empty crate: from a git URL, and from the unpacked packages.
source "$(dirname "$0")/common.sh"

git_source="git = \"file://$CHECKOUT\", rev = \"$(git -C "$CHECKOUT" rev-parse HEAD)\""
new_crate from-git "$git_source" "$git_source"
rm Cargo.lock
cargo clippy --all-targets -- -D warnings
passes_tests

production=$(cargo tree --edges normal --prefix none)
! grep -E '^(protomock|mockall) ' <<<"$production" || fail "a build without tests needs a mock crate"
everything=$(cargo tree --prefix none)
! grep '^mockall ' <<<"$everything" || fail "a user builds the demo's dependencies"

sed -i 's/welcome(&mock, "ada")/welcome(\&mock, "Ada")/' src/lib.rs
! output=$(cargo test --lib 2>&1) || fail "the README's test passes with the wrong name"
[[ $output == *"$(readme_block text 1)"* ]] || fail "the README's report is not what the test prints: $output"

cd "$CHECKOUT"
cargo package --no-verify --locked --workspace --allow-dirty
version=$(cargo pkgid | sed 's/.*[@#]//')
for package in protomock protomock-build protomock-match; do
    tar -xzf "$CARGO_TARGET_DIR/package/$package-$version.crate" -C "$SCRATCH"
done
new_crate from-packages "version = \"$version\"" "version = \"$version\""
cat >> Cargo.toml <<TOML

[patch.crates-io]
protomock = { path = "../protomock-$version" }
protomock-build = { path = "../protomock-build-$version" }
protomock-match = { path = "../protomock-match-$version" }
TOML
passes_tests

# The matchers' own README, with that crate alone.
for source in "$git_source" "path = \"../protomock-match-$version\""; do
    bare_crate matchers <<<"[dev-dependencies]
prost = \"0.14\"
protomock-match = { $source }"
    printf '#[test]\nfn runs() {\n%s\n}\n' "$(page_block protomock-match/README.md rust 1)" > tests/readme.rs
    passes_tests
    everything=$(cargo tree --prefix none)
    ! grep -E '^(tonic|tokio|h2) ' <<<"$everything" || fail "the matchers need the mocks' dependencies"
done

# Without tonic's transport, which protomock must not bring back.
new_crate no-transport "path = \"$CHECKOUT\", default-features = false"
sed -i -e 's/^tonic = .*/tonic = { version = "0.14", default-features = false, features = ["codegen"] }/' \
    -e '/^tonic-prost-build/d' Cargo.toml
passes_tests
everything=$(cargo tree --prefix none)
! grep '^hyper ' <<<"$everything" || fail "hyper is built without the transport feature"

# With tonic's `channel` alone, where a reset has another code than with its `server`.
new_crate channel-only
sed -i 's/^tonic = .*/tonic = { version = "0.14", default-features = false, features = ["channel", "codegen"] }/' Cargo.toml
cat >> src/lib.rs <<'RUST'

#[cfg(test)]
#[tokio::test]
async fn a_reset_has_the_code_that_it_has_in_production() {
    use pb::greeter_client::{GreeterClient, MockGreeterClient};
    let ctrl = protomock::Controller::new();
    let mock = MockGreeterClient::new(&ctrl);
    mock.expect_say_hello().times(3).faults(protomock::Fault::reset(7));
    let url = protomock::MockServer::new(mock.transport()).listen().unwrap();

    for greeter in [&mock as &dyn GreeterApi, &mock.client(), &GreeterClient::connect(url).await.unwrap()] {
        assert_eq!(welcome(greeter, "ada").await.unwrap_err().code(), tonic::Code::Unknown);
    }
}
RUST
passes_tests
features=$(cargo tree --edges features --invert tonic --prefix none)
! grep 'tonic feature "server"' <<<"$features" || fail "protomock turns on tonic's server"
