//! Generated files, held in memory until all of them are known to be good.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::encoding::with_unix_line_ends;
use crate::error::cannot;

/// The result of a run.
#[derive(Debug)]
pub struct Output {
    files: BTreeMap<PathBuf, Vec<u8>>,
    /// The services that got a client.
    pub services: Vec<ServiceListing>,
}

/// A service and its Rust names.
#[derive(Debug)]
pub struct ServiceListing {
    /// The full proto name.
    pub name: String,
    /// The module that tonic made for the client.
    pub module: String,
    /// The client, the trait and any mocks.
    pub items: Vec<String>,
    /// In the order of the proto.
    pub rpcs: Vec<RpcListing>,
}

/// An RPC and its Rust name.
#[derive(Debug)]
pub struct RpcListing {
    /// The proto name.
    pub name: String,
    /// Such as `server-streaming`.
    pub kind: &'static str,
    /// The method of the client and of the trait.
    pub method: String,
}

impl Output {
    pub(crate) fn new(services: Vec<ServiceListing>) -> Self {
        Self { files: BTreeMap::new(), services }
    }

    pub(crate) fn add(&mut self, path: PathBuf, content: Vec<u8>) {
        self.files.insert(path, content);
    }

    /// Whether the run made no file.
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// The files that are missing or differ on disk.
    pub fn stale(&self) -> impl Iterator<Item = &Path> {
        let stale = self.files.iter().filter(|(path, content)| !is_current(path, content));
        stale.map(|(path, _)| path.as_path())
    }

    /// Writes the stale files. All are written beside their targets before any is replaced.
    pub fn write(&self) -> io::Result<()> {
        let mut drafts = Vec::new();
        for path in self.stale() {
            let draft = draft(path, &self.files[path]);
            drafts.push((path, draft.map_err(|cause| cannot("write", path, cause))?));
        }
        for (path, draft) in drafts {
            draft.persist(path).map_err(|failure| cannot("write", path, failure.error))?;
        }
        Ok(())
    }
}

/// Git may check a generated file out with CRLF, which does not make it stale.
fn is_current(path: &Path, content: &[u8]) -> bool {
    fs::read(path).is_ok_and(|saved| {
        let as_text = || str::from_utf8(&saved).map(with_unix_line_ends);
        saved == content || as_text().is_ok_and(|text| text.as_bytes() == content)
    })
}

fn draft(path: &Path, content: &[u8]) -> io::Result<tempfile::TempPath> {
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let folder = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    // Made with `File::create_new` for the usual permissions: tempfile's own are private.
    let mut file = tempfile::Builder::new().make_in(folder, |path| fs::File::create_new(path))?;
    io::Write::write_all(&mut file, content)?;
    Ok(file.into_temp_path())
}

/// `text` as plain `//` comments. A line that is one already is kept as it is.
pub(crate) fn comment_lines(text: &str) -> String {
    let text = with_unix_line_ends(text.trim_start_matches('\u{feff}'));
    let comment = |line: &str| match line.trim_end() {
        "" => "//\n".to_owned(),
        line if line == "//" || line.starts_with("// ") => format!("{line}\n"),
        line => format!("// {line}\n"),
    };
    text.trim_end().lines().map(comment).chain(["\n".to_owned()]).collect()
}
