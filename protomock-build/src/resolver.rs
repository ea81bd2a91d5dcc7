//! Reads `.proto` files for protox.

use std::cell::RefCell;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use protox::file::{File, FileResolver, GoogleFileResolver};

use crate::amendments::Amendments;
use crate::encoding::read_text;
use crate::error::{editions_error, invalid};

/// Far more than protoc takes, and far less than would overflow the parser's stack.
const MAX_NESTING: usize = 100;

pub(crate) struct Resolver {
    pub includes: Vec<PathBuf>,
    pub amendments: Rc<RefCell<Amendments>>,
}

/// The file on disk that an import of `name` reads.
pub(crate) fn locate(name: impl AsRef<Path>, includes: &[PathBuf]) -> Option<PathBuf> {
    includes.iter().map(|folder| folder.join(&name)).find(|path| path.is_file())
}

impl FileResolver for Resolver {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        let Some(path) = locate(name, &self.includes) else {
            return GoogleFileResolver::new().open_file(name);
        };
        let file = self.parse_leniently(name, read_text(&path).map_err(as_protox_error)?)?;
        let mut amended = file.file_descriptor_proto().clone();
        let visible = self.public_imports_of(&amended.dependency);
        let has_changed = self.amendments.borrow_mut().apply(&mut amended, visible);
        Ok(if has_changed { File::from_file_descriptor_proto(amended) } else { file })
    }
}

impl Resolver {
    /// A MessageSet's extensions may have larger numbers than the parser takes. Each gets a spare.
    fn parse_leniently(&self, name: &str, mut source: String) -> Result<File, protox::Error> {
        loop {
            let error = match parse(name, &source) {
                Err(error) if error.to_string().starts_with("message numbers must be") => error,
                outcome => return outcome,
            };
            let start = offset_of(&error, &source).unwrap_or_default();
            let digits = source[start..].split(|c: char| !c.is_ascii_digit()).next().unwrap_or("");
            let number = digits.parse::<i32>().ok().filter(|number| *number >= 1 << 29);
            let Some(number) = number.filter(|_| is_in_extend_block(&source[..start])) else {
                return Err(error);
            };
            let spare = self.amendments.borrow_mut().spare_for(number as u32);
            let width = digits.len();
            source.replace_range(start..start + width, &format!("{spare:width$}"));
        }
    }

    /// What `files` import publicly, and so on. One that cannot be read is reported when it is opened.
    fn public_imports_of(&self, files: &[String]) -> Vec<String> {
        let mut found = Vec::new();
        let mut pending = files.to_vec();
        while let Some(name) = pending.pop() {
            let source = locate(&name, &self.includes).and_then(|path| read_text(&path).ok());
            let source = source.filter(|source| source.contains("public"));
            let Some(file) = source.and_then(|source| parse(&name, &source).ok()) else { continue };
            let file = file.file_descriptor_proto();
            for import in file.public_dependency.iter().map(|i| &file.dependency[*i as usize]) {
                if !found.contains(import) {
                    found.push(import.clone());
                    pending.push(import.clone());
                }
            }
        }
        found
    }
}

fn parse(name: &str, source: &str) -> Result<File, protox::Error> {
    if let Some(line) = too_deep_at(source) {
        return Err(as_protox_error(invalid(format!(
            "{name}:{line}: braces are nested deeper than {MAX_NESTING} levels; flatten them"
        ))));
    }
    File::from_source(name, source).map_err(|error| match edition_line(source) {
        Some(line) => as_protox_error(editions_error(&format!("{name}:{line}"))),
        None => stray_character(&error, source).map_or(error, as_protox_error),
    })
}

/// Whether the last brace of `before` opens an `extend`.
fn is_in_extend_block(before: &str) -> bool {
    let heading = before.rsplit_once('{').map_or("", |(heading, _)| heading);
    heading.split_whitespace().nth_back(1) == Some("extend")
}

/// protox writes `name:line:column: cause`, and counts columns in bytes.
fn offset_of(error: &protox::Error, source: &str) -> Option<usize> {
    let text = format!("{error:?}");
    let mut numbers = text.strip_prefix(error.file()?)?.split(':').skip(1).map(str::parse::<usize>);
    let line = numbers.next()?.ok()?;
    let column = numbers.next()?.ok()?;
    let lines = source.split_inclusive('\n').take(line.checked_sub(1)?);
    let offset = lines.map(str::len).sum::<usize>() + column.checked_sub(1)?;
    source.is_char_boundary(offset).then_some(offset)
}

fn as_protox_error(error: io::Error) -> protox::Error {
    let text = error.to_string();
    protox::Error::new(error.into_inner().unwrap_or(text.into()))
}

fn too_deep_at(source: &str) -> Option<usize> {
    let mut depth: usize = 0;
    let is_too_deep = |line: &str| {
        let code = if line.trim_start().starts_with(['/', '*']) { "" } else { line };
        code.chars().any(|c| {
            depth = (depth + usize::from(c == '{')).saturating_sub(usize::from(c == '}'));
            depth > MAX_NESTING
        })
    };
    source.lines().position(is_too_deep).map(|index| index + 1)
}

/// protox says only "invalid token", which is no help with a character that cannot be seen.
fn stray_character(error: &protox::Error, source: &str) -> Option<io::Error> {
    let text = format!("{error:?}");
    let place = text.strip_suffix(": invalid token")?;
    let stray = source[offset_of(error, source)?..].chars().next()?;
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
