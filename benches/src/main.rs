//! Measures protomock and its peers in one run, and prints ratios.
//!
//! `cargo run --release --manifest-path benches/Cargo.toml -- [SECTION].. [--protos DIR]`

mod builds;
mod calls;
mod generating;
mod matching;
mod measure;
mod memory;
mod out_of_order;
mod recordings;
mod scratch;
mod suite;
mod sweeps;
mod whole_tests;

use std::path::Path;
use std::process::{Command, ExitCode};

const SECTIONS: [&str; 12] = [
    "sweep",
    "calls",
    "order",
    "tests",
    "recordings",
    "matching",
    "memory",
    "generate",
    "debug",
    "build",
    "suite",
    "footprint",
];

fn main() -> ExitCode {
    let mut arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [flag, work, count] = arguments.as_slice()
        && flag == memory::CHILD
    {
        memory::child(work, count.parse().expect("a count"));
        return ExitCode::SUCCESS;
    }
    let flag = arguments.iter().position(|argument| argument == "--protos");
    let protos: Vec<String> =
        flag.map_or(Vec::new(), |at| arguments.drain(at..arguments.len().min(at + 2)).collect());
    if let Some(unknown) = arguments.iter().find(|name| !SECTIONS.contains(&name.as_str())) {
        eprintln!("error: there is no section `{unknown}`; choose from {SECTIONS:?}");
        return ExitCode::from(2);
    }
    let is_chosen =
        |name: &&str| arguments.is_empty() || arguments.iter().any(|chosen| chosen == name);
    for section in SECTIONS.into_iter().filter(is_chosen) {
        match section {
            "calls" => calls::run(),
            "tests" => whole_tests::run(),
            "order" => out_of_order::run(),
            "recordings" => recordings::run(),
            "suite" => suite::run(),
            "sweep" => sweeps::run(),
            "matching" => matching::run(),
            "memory" => memory::run(),
            "generate" => generating::run(protos.get(1).map(Path::new)),
            "debug" => in_a_debug_build(&protos),
            "build" => builds::hundred_rpcs(),
            _ => builds::footprint(),
        }
    }
    ExitCode::SUCCESS
}

/// `cargo test` and build scripts run without optimisation.
fn in_a_debug_build(protos: &[String]) {
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let arguments = [
        "run",
        "--quiet",
        "--manifest-path",
        manifest,
        "--",
        "sweep",
        "calls",
        "order",
        "tests",
        "generate",
    ];
    assert!(Command::new("cargo").args(arguments).args(protos).status().unwrap().success());
}
