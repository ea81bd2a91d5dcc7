//! Parses `.proto` files with protox.

use std::cell::RefCell;
use std::io;
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use protox::file::{FileResolver, GoogleFileResolver};

use crate::amendments::Amendments;
use crate::error::{caught, explained, invalid};
use crate::resolver::{Resolver, locate};

const TRY_PROTOC: &str = "if protoc accepts it, try `.protoc(true)` or `--protoc`";

/// Returns an encoded `FileDescriptorSet`.
pub(crate) fn parse(protos: &[PathBuf], includes: &[PathBuf]) -> io::Result<Vec<u8>> {
    let amendments = Rc::new(RefCell::new(Amendments::default()));
    let resolver = Resolver { includes: includes.to_vec(), amendments: amendments.clone() };
    let mut compiler = protox::Compiler::with_file_resolver(resolver);
    for proto in protos {
        let name = import_name(proto, includes)?;
        let opened = caught(|| compiler.open_file(name).map(drop)).map_err(|panic| {
            let proto = proto.display();
            invalid(format!(
                "{proto}: the built-in parser failed on it or an import: {panic}; {TRY_PROTOC}"
            ))
        });
        opened?.map_err(|error| explain(&error, includes))?;
    }
    let mut set = Vec::new();
    for file in compiler.descriptor_pool().files() {
        let encoded = amendments.borrow().undo(file.name(), file.encode_to_vec());
        prost::encoding::bytes::encode(1, &encoded, &mut set);
    }
    Ok(set)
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
    // The resolver's own errors name no file, and have their remedy.
    invalid(if error.file().is_some() { format!("{text}; {TRY_PROTOC}") } else { text })
}
