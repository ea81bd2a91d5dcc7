//! Reads the pages of the manual.

use std::fs;
use std::path::{Path, PathBuf};

pub fn checkout() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

pub fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(checkout().join("docs")).unwrap().map(|page| page.unwrap().path());
    docs.chain(
        ["README.md", "ARCHITECTURE.md", "CONTRIBUTING.md"].map(|name| checkout().join(name)),
    )
    .collect()
}

/// Each fenced block in `language`, under a name made of its page and its place there. The tutorial's
/// blocks are the files of one crate, which `.ci/checks/tutorial.sh` builds.
pub fn blocks(language: &str) -> Vec<(String, String)> {
    let mut blocks = Vec::new();
    for page in pages().into_iter().filter(|page| !page.ends_with("tutorial.md")) {
        let name = page.file_stem().unwrap().to_str().unwrap().to_lowercase();
        let text = fs::read_to_string(&page).unwrap().replace("\r\n", "\n");
        for (index, rest) in text.split(&format!("```{language}\n")).enumerate().skip(1) {
            blocks.push((format!("{name}_{index}"), rest.split_once("```").unwrap().0.to_owned()));
        }
    }
    blocks
}
