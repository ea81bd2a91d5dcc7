//! Rejects a crate whose tonic is too old for the generated code, which rustc would report as a
//! dozen mismatched types.

use std::path::PathBuf;
use std::{env, fs, io};

use crate::error::invalid;

/// The first version of tonic, and of prost, that the generated code works with.
const OLDEST: [u32; 2] = [0, 14];

/// Does nothing outside a build script, or with no lock file to read.
pub(crate) fn check_tonic_version() -> io::Result<()> {
    let [Ok(_), Ok(folder), Ok(package)] =
        ["TARGET", "CARGO_MANIFEST_DIR", "CARGO_PKG_NAME"].map(env::var)
    else {
        return Ok(());
    };
    let folder = PathBuf::from(folder);
    let lock =
        folder.ancestors().find_map(|folder| fs::read_to_string(folder.join("Cargo.lock")).ok());
    let lock = lock.unwrap_or_default();
    let outdated = ["tonic", "prost"].map(|name| outdated(&lock, &package, name));
    let outdated: Vec<String> = outdated.into_iter().flatten().collect();
    if outdated.is_empty() {
        return Ok(());
    }
    Err(invalid(format!(
        "{package} depends on {}, and protomock generates code for tonic 0.14 and prost 0.14; \
         upgrade, or keep that client as it is and connect it to a `MockServer` over a socket",
        outdated.join(" and ")
    )))
}

/// The name and version of `package`'s `dependency`, if it has none that is new enough.
fn outdated(lock: &str, package: &str, dependency: &str) -> Option<String> {
    let entries = |name: &str| {
        let heading = format!("name = \"{name}\"");
        lock.split("[[package]]").filter(move |entry| entry.trim_start().starts_with(&heading))
    };
    // A list of dependencies gives a version only where the lock has several.
    let only_version =
        entries(dependency).next()?.split("version = \"").nth(1)?.split('"').next()?;
    let listed = entries(package).flat_map(str::lines).filter_map(|line| {
        let mut words = line.trim().strip_prefix('"')?.trim_end_matches(['"', ',']).split(' ');
        (words.next()? == dependency).then(|| words.next().unwrap_or(only_version))
    });
    let numbers = |version: &&str| Vec::from_iter(version.split('.').map_while(|n| n.parse().ok()));
    let newest = listed.max_by_key(numbers)?;
    (numbers(&newest)[..] < OLDEST[..]).then(|| format!("{dependency} {newest}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lock(dependencies: &str, versions: &[&str]) -> String {
        let tonic =
            |version| format!("[[package]]\r\nname = \"tonic\"\r\nversion = \"{version}\"\r\n");
        let app = format!("[[package]]\nname = \"app\"\ndependencies = [\n{dependencies}\n]\n");
        app + &versions.iter().map(tonic).collect::<String>()
    }

    #[test]
    fn only_a_package_with_no_new_tonic_of_its_own_is_outdated() {
        let both = ["0.9.2", "0.14.5"];
        for (dependencies, versions, verdict) in [
            (" \"tonic\",", &both[..1], Some("tonic 0.9.2")),
            (" \"tonic\",", &both[1..], None),
            (" \"tonic 0.9.2\",\n \"tonic-prost\",", &both, Some("tonic 0.9.2")),
            (" \"tonic 0.9.2\",\n \"tonic 0.14.5\",", &both, None),
            (" \"serde\",", &both[..1], None),
        ] {
            assert_eq!(outdated(&lock(dependencies, versions), "app", "tonic").as_deref(), verdict);
        }
    }
}
