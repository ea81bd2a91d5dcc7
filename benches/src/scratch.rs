//! Throwaway crates whose builds are timed.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::seconds;

pub const CHECKOUT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

pub struct Scratch {
    pub folder: PathBuf,
    target: PathBuf,
}

impl Scratch {
    /// `dependencies` is the rest of the manifest.
    pub fn new(folder: PathBuf, target: &Path, dependencies: &str) -> Self {
        let name = folder.file_name().unwrap().to_str().unwrap().to_owned();
        let scratch = Self { folder, target: target.to_owned() };
        fs::create_dir_all(scratch.folder.join("src")).unwrap();
        let package = format!("[package]\nname = \"{name}\"\nedition = \"2024\"\n[workspace]\n");
        scratch.write("Cargo.toml", package + dependencies);
        scratch
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.folder.join(name), content).unwrap();
    }

    pub fn cargo(&self, arguments: &str) -> String {
        let mut cargo = Command::new("cargo");
        cargo.args(arguments.split(' ')).current_dir(&self.folder);
        let output = cargo
            .env("CARGO_TARGET_DIR", &self.target)
            .env("CARGO_INCREMENTAL", "0")
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn dependency_count(&self) -> usize {
        let tree = self.cargo("tree --prefix none --format {p}");
        BTreeSet::from_iter(tree.lines().map(|line| line.trim_end_matches(" (*)"))).len() - 1
    }

    /// The seconds to build its tests and all its dependencies.
    pub fn cold_test_build(&self) -> f64 {
        self.cargo("clean");
        self.test_build()
    }

    /// The seconds to build its tests after an edit of `src/lib.rs`.
    pub fn test_build(&self) -> f64 {
        self.write("src/lib.rs", fs::read(self.folder.join("src/lib.rs")).unwrap());
        seconds(|| drop(self.cargo("test --lib --no-run")))
    }
}
