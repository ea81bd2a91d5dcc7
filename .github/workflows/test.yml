# The part of .ci/run that needs nothing beside the checkout, and the tests on the systems that it lacks.
name: Test

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 5 * * 1"

permissions:
  contents: read

env:
  CARGO_INCREMENTAL: "0"
  INSTA_UPDATE: "no"
  RUSTDOCFLAGS: -D warnings

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal
      - run: cargo +stable test --locked --workspace --no-fail-fast

  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal --component clippy,rustfmt && rustup default stable
      - run: cargo fmt --all --check
      - run: cargo clippy --locked --workspace --all-targets -- -D warnings
      - run: cargo doc --locked --no-deps --workspace --all-features
      - run: bash .ci/checks/slow-loopback.sh
      - run: bash .ci/checks/new-user.sh
      - run: bash .ci/checks/tutorial.sh

  # protomock-build reads tonic's settings from their `Debug`, which any release of tonic may change.
  newest-dependencies:
    if: github.event_name == 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal && rustup default stable
      - run: cargo update
      - run: cargo test --workspace --no-fail-fast
