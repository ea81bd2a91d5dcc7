//! Reads a recording's file, and replaces it in one step.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::recorded_call::SIZE_LIMIT;

fn too_large() -> io::Error {
    let limit = SIZE_LIMIT >> 20;
    let cause = format!("a recording may have up to {limit} MiB; split the test");
    io::Error::new(io::ErrorKind::FileTooLarge, cause)
}

pub(super) fn load(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(SIZE_LIMIT as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > SIZE_LIMIT { Err(too_large()) } else { Ok(bytes) }
}

/// A link is followed, and the old file's permissions stay.
pub(super) fn save(path: &Path, text: &str) -> io::Result<()> {
    static DRAFTS: AtomicUsize = AtomicUsize::new(0);
    if text.len() > SIZE_LIMIT {
        return Err(too_large());
    }
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().ok_or(io::ErrorKind::IsADirectory)?;
    fs::create_dir_all(folder)?;
    let number = DRAFTS.fetch_add(1, Ordering::Relaxed);
    let draft = folder.join(format!(".protomock-{}-{number}", std::process::id()));
    let replace = || {
        let mut file = File::create(&draft)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        if let Ok(old) = fs::metadata(&path) {
            file.set_permissions(old.permissions())?;
        }
        fs::rename(&draft, &path)
    };
    replace().inspect_err(|_| drop(fs::remove_file(&draft)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_file_is_saved_that_could_not_be_loaded() {
        let folder = tempfile::tempdir().unwrap();
        let mut text = "#".repeat(64 << 20);
        let path = folder.path().join("shop.txt");
        save(&path, &text).unwrap();

        text.push('#');

        assert_eq!(save(&path, &text).unwrap_err().kind(), io::ErrorKind::FileTooLarge);
        assert_eq!(load(&path).unwrap().len(), 64 << 20);
    }
}
