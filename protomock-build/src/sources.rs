//! Parses `.proto` files with protox.

use std::io;
use std::path::{Component, Path, PathBuf};

use prost_reflect::DescriptorPool;
use protox::file::{File, FileResolver, GoogleFileResolver};

use crate::descriptors::editions_error;
use crate::encoding::read_text;
use crate::error::{explained, invalid};

pub(crate) fn parse(protos: &[PathBuf], includes: &[PathBuf]) -> io::Result<DescriptorPool> {
    let mut compiler = protox::Compiler::with_file_resolver(Resolver(includes.to_vec()));
    for proto in protos {
        let name = import_name(proto, includes)?;
        compiler.open_file(name).map_err(|error| explain(&error, includes))?;
    }
    Ok(compiler.descriptor_pool())
}

/// The file on disk that an import of `name` reads.
pub(crate) fn locate(name: impl AsRef<Path>, includes: &[PathBuf]) -> Option<PathBuf> {
    includes.iter().map(|folder| folder.join(&name)).find(|path| path.is_file())
}

/// The name under which other files would import `proto`.
fn import_name(proto: &Path, includes: &[PathBuf]) -> io::Result<PathBuf> {
    let relative = includes.iter().find_map(|folder| relative_to(proto, folder));
    if let Some(name) = relative.filter(|_| proto.is_file()) {
        return match locate(&name, includes) {
            Some(first) if first.canonicalize()? != proto.canonicalize()? => Err(invalid(format!(
                "{} is hidden by {}, which has the same import name; \
                 reorder the include folders or rename one file",
                proto.display(),
                first.display()
            ))),
            _ => Ok(name),
        };
    }
    let built_in = || GoogleFileResolver::new().open_file(&proto.to_string_lossy()).is_ok();
    if is_plain(proto) && (locate(proto, includes).is_some() || built_in()) {
        return Ok(proto.to_owned());
    }
    let (kind, cause, remedy) = if proto.is_file() {
        (io::ErrorKind::InvalidInput, "is in none of the include folders", "add its folder")
    } else {
        let remedy = "check the path, which a build script reads from its crate's folder";
        (io::ErrorKind::NotFound, "is not a file, here or in the include folders", remedy)
    };
    Err(explained(kind, format!("{} {cause} {}; {remedy}", proto.display(), listed(includes))))
}

fn relative_to(file: &Path, folder: &Path) -> Option<PathBuf> {
    let as_written = file.strip_prefix(folder).ok().filter(|name| is_plain(name));
    as_written.map(Path::to_owned).or_else(|| {
        let file = file.canonicalize().ok()?;
        Some(file.strip_prefix(folder.canonicalize().ok()?).ok()?.to_owned())
    })
}

fn is_plain(path: &Path) -> bool {
    path.components().all(|part| matches!(part, Component::Normal(_)))
}

fn listed(includes: &[PathBuf]) -> String {
    let folders: Vec<String> = includes.iter().map(|path| path.display().to_string()).collect();
    format!("[{}]", folders.join(", "))
}

/// protox writes `name:line:column: cause`; this puts the path on disk in front and adds a remedy.
fn explain(error: &protox::Error, includes: &[PathBuf]) -> io::Error {
    let mut text = format!("{error:?}");
    if let Some((name, rest)) = text.split_once(':')
        && let Some(path) = locate(name, includes)
    {
        text = format!("{}:{rest}", path.display());
    }
    if error.is_file_not_found() {
        let folders = listed(includes);
        let text = format!("{text} in {folders}; add the folder that holds it to the includes");
        return explained(io::ErrorKind::NotFound, text);
    }
    invalid(text)
}

struct Resolver(Vec<PathBuf>);

impl FileResolver for Resolver {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        let Some(path) = locate(name, &self.0) else {
            return GoogleFileResolver::new().open_file(name);
        };
        let custom = |error: io::Error| match error.into_inner() {
            Some(explanation) => protox::Error::new(explanation),
            None => protox::Error::file_not_found(name),
        };
        let source = read_text(&path).map_err(custom)?;
        File::from_source(name, &source).map_err(|error| match edition_line(&source) {
            Some(line) => custom(editions_error(&format!("{name}:{line}"))),
            None => stray_character(&error, &source).map_or(error, custom),
        })
    }
}

/// protox says only "invalid token", which is no help with a character that cannot be seen.
fn stray_character(error: &protox::Error, source: &str) -> Option<io::Error> {
    let text = format!("{error:?}");
    let place = text.strip_suffix(": invalid token")?;
    let mut indices = place.rsplit(':').map(|number| number.parse::<usize>().ok()?.checked_sub(1));
    let (byte, line) = (indices.next()??, indices.next()??);
    let stray = source.lines().nth(line)?.get(byte..)?.chars().next()?;
    (!stray.is_ascii_graphic()).then(|| {
        invalid(format!(
            "{place}: the character {stray:?} (U+{:04X}) may stand only in a comment or a string; \
             delete it, or retype it in ASCII",
            u32::from(stray)
        ))
    })
}

fn edition_line(source: &str) -> Option<usize> {
    let declares_edition = |line: &str| {
        let rest = line.trim_start().strip_prefix("edition");
        rest.is_some_and(|rest| rest.trim_start().starts_with('='))
    };
    source.lines().position(declares_edition).map(|index| index + 1)
}
