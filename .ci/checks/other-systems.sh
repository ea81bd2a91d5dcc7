# Type-checks the crates and their tests for macOS and Windows. Nothing is linked or run.
source "$(dirname "$0")/common.sh"

targets=(aarch64-apple-darwin x86_64-pc-windows-msvc)
toolchain=$CARGO_TARGET_DIR/conda/rust
[[ -x $toolchain/bin/cargo ]] || micromamba create --quiet --yes --prefix "$toolchain" --channel conda-forge \
    rust=1.96.0 "rust-std-${targets[0]}=1.96.0" "rust-std-${targets[1]}=1.96.0"
export PATH=$toolchain/bin:$PATH CARGO_TARGET_DIR=$CARGO_TARGET_DIR/other-systems
cd "$CHECKOUT"

# ring's build script would compile C for the target. A setting for its `links` name takes its place.
ring=ring_core_$(cargo pkgid ring | sed 's/.*@//; s/\./_/g')_
arguments=()
for target in "${targets[@]}"; do
    arguments+=(--target "$target" --config "target.$target.$ring.rustc-cfg=[]")
done
cargo check --locked --workspace --all-targets "${arguments[@]}"
