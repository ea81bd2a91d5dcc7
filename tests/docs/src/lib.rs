//! Checks the manual: its snippets run, its reports are real, and its links lead somewhere.
#![cfg(test)]

mod manual;

use std::process::Command;
use std::{env, fs, io};

use regex::Regex;

include!(concat!(env!("OUT_DIR"), "/snippets.rs"));

/// Runs `main` in a child process, with an `OUT_DIR` of its own.
fn run_build_script(module: &str, main: fn() -> io::Result<()>) {
    const CHILD: &str = "PROTOMOCK_BUILD_SCRIPT";
    if env::var_os(CHILD).is_some() {
        return main().unwrap();
    }
    let out = tempfile::tempdir().unwrap();
    let test = format!("{}::runs", module.split_once("::").unwrap().1);
    let mut child = Command::new(env::current_exe().unwrap());
    child.args(["--exact", &test]).env(CHILD, "1").env("OUT_DIR", out.path());

    let output = child.current_dir(manual::checkout()).output().unwrap();

    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    let mut files =
        fs::read_dir(&out).unwrap().map(|file| fs::read_to_string(file.unwrap().path()));
    assert!(files.any(|code| code.is_ok_and(|code| code.contains("__private::mock!"))));
}

#[test]
fn every_report_shown_is_in_a_snapshot() {
    let site = Regex::new(r"\S+\.(rs|txt):\d+").unwrap();
    let folders = ["snapshots", "recordings/snapshots", "sweep/snapshots"]
        .map(|name| format!("tests/suite/{name}"));
    let snapshots =
        folders.iter().flat_map(|name| fs::read_dir(manual::checkout().join(name)).unwrap());
    let snapshots: String =
        snapshots.map(|file| fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let snapshots = site.replace_all(&snapshots, "SITE");
    let reports = manual::blocks("text");

    assert!(!reports.is_empty());
    for (name, report) in reports {
        assert!(snapshots.contains(&*site.replace_all(&report, "SITE")), "{name}:\n{report}");
    }
}

#[test]
fn every_link_to_a_heading_leads_to_one() {
    let link = Regex::new(r"\]\(([^):#]*)#([^)]+)\)").unwrap();
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        words.replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "")
    };

    for page in manual::pages() {
        for target in link.captures_iter(&fs::read_to_string(&page).unwrap()) {
            let file =
                if target[1].is_empty() { page.clone() } else { page.with_file_name(&target[1]) };
            let text = fs::read_to_string(file).unwrap();
            let mut headings = text.lines().filter(|line| line.starts_with('#'));
            assert!(
                headings.any(|line| anchor(line) == target[2]),
                "{}: {}",
                page.display(),
                &target[0]
            );
        }
    }
}

#[test]
fn every_link_to_a_file_leads_to_one() {
    let link = Regex::new(r"\]\(([^):#]+)[)#]").unwrap();

    for page in manual::pages() {
        for target in link.captures_iter(&fs::read_to_string(&page).unwrap()) {
            assert!(page.with_file_name(&target[1]).exists(), "{}: {}", page.display(), &target[1]);
        }
    }
}
