# Sourced by each check: makes a folder outside the checkout, and helps to build crates in it.
set -euo pipefail

CHECKOUT=${CHECKOUT:-$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)}
CHECKS=$CHECKOUT/.ci/checks
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$CHECKOUT/target}
SCRATCH=$(mktemp -d)
trap 'rm -rf "$SCRATCH"' EXIT

fail() {
    echo "error: $*" >&2
    exit 1
}

# page_block PAGE LANGUAGE N: that page's Nth block in that language.
page_block() {
    awk -v fence="\`\`\`$2" -v wanted="$3" \
        '$0 == fence { on = (++seen == wanted); next } /^```/ { on = 0 } on' "$CHECKOUT/$1"
}

readme_block() {
    page_block README.md "$@"
}

# bare_crate NAME: a crate whose dependencies are read from stdin, which becomes the current folder.
bare_crate() {
    mkdir -p "$SCRATCH/$1"/{src,tests}
    cd "$SCRATCH/$1"
    printf '[package]\nname = "%s"\nedition = "%s"\n\n[profile.dev]\ndebug = "line-tables-only"\n\n' \
        "$1" "${EDITION:-2024}" > Cargo.toml
    cat >> Cargo.toml
    touch src/lib.rs
    # The versions that the workspace has already built.
    cp "$CHECKOUT/Cargo.lock" .
}

# new_crate NAME [RUNTIME_SOURCE BUILD_SOURCE]: the README's crate, which becomes the current folder.
new_crate() {
    local runtime=${2:-"path = \"$CHECKOUT\""} build=${3:-"path = \"$CHECKOUT/protomock-build\""}
    bare_crate "$1" < <(readme_block toml 1 |
        sed -e "s|^protomock = .*|protomock = { $runtime }|" \
            -e "s|^protomock-build = .*|protomock-build = { $build }|")
    mkdir proto
    readme_block rust 2 > build.rs
    readme_block rust 1 > src/lib.rs
    cp "$CHECKOUT/proto/helloworld.proto" proto/
}

add_dependency() {
    sed -i "/^\[dependencies\]/a $1" Cargo.toml
}

# Runs the crate's tests, of which at least one must exist.
passes_tests() {
    cargo test --tests "$@" | tee "$SCRATCH/tests.log"
    grep -Eq 'test result: ok\. [1-9]' "$SCRATCH/tests.log" || fail "no test ran in $PWD"
}

# install_from_conda PROGRAM: puts it on the path, from conda-forge unless it is there already.
install_from_conda() {
    local prefix=$CARGO_TARGET_DIR/conda/$1
    export PATH=$PATH:$prefix/bin
    command -v "$1" >/dev/null || micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge "$1"
}

# Puts grpcio on Python's path, and the protoc that comes with grpcio-tools in $PROTOC.
install_grpcio() {
    export PYTHONPATH=$CARGO_TARGET_DIR/python
    python3 -c 'import grpc_tools' 2>/dev/null ||
        python3 -m pip install --quiet --target "$PYTHONPATH" grpcio grpcio-tools
    export PROTOC=$SCRATCH/protoc
    printf '#!/bin/sh\nexec python3 -m grpc_tools.protoc "$@"\n' > "$PROTOC"
    chmod +x "$PROTOC"
}
