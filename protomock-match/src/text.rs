//! Makes other people's text safe to put on one line of a report.

use std::fmt;
use std::panic::Location;

const LINE_LIMIT: usize = 200;
/// How far a cut moves to fall between two words.
const LONG_WORD: usize = 20;

/// Escapes control characters, and cuts the middle out of a long text.
pub fn one_line(text: &str) -> String {
    if text.chars().nth(LINE_LIMIT).is_none() {
        return escaped(text);
    }
    let tail = LINE_LIMIT / 4;
    let head = &text[..cut_before(text, LINE_LIMIT - tail)];
    let tail = &text[cut_before(text, text.len() - tail)..];
    format!("{} .. {}", escaped(head.trim_end()), escaped(tail))
}

fn escaped(text: &str) -> String {
    let mut line = String::new();
    for c in text.chars() {
        match c {
            '"' | '\'' | '\\' => line.push(c),
            _ => line.extend(c.escape_debug()),
        }
    }
    line
}

/// The place at or shortly before `limit` at which to cut `text`: between two words if possible,
/// and never inside a character or an escape such as `\xee`.
pub fn cut_before(text: &str, limit: usize) -> usize {
    if limit >= text.len() {
        return text.len();
    }
    let bytes = text.as_bytes();
    let near = || (limit.saturating_sub(LONG_WORD)..=limit).rev();
    let begins_escape = |at: &usize| {
        let backslashes = bytes[..=*at].iter().rev().take_while(|byte| **byte == b'\\');
        backslashes.count() % 2 == 1
    };
    near()
        .find(|at| *at == 0 || bytes[at - 1].is_ascii_whitespace())
        .or_else(|| near().find(begins_escape))
        .or_else(|| near().find(|at| text.is_char_boundary(*at)))
        .unwrap_or(0)
}

/// Each text on one line. If either is long, both are cut to the part where they begin to differ.
pub fn around_difference(texts: [&str; 2]) -> [String; 2] {
    const EXCERPT: usize = 100;
    if texts.iter().all(|text| text.len() <= LINE_LIMIT) {
        return texts.map(one_line);
    }
    let shared = texts[0].bytes().zip(texts[1].bytes()).take_while(|(a, b)| a == b).count();
    let start = cut_before(texts[0], shared.saturating_sub(LONG_WORD));
    texts.map(|text| {
        let end = cut_before(text, start + EXCERPT);
        let [lead, tail] =
            [start > 0, end < text.len()].map(|is_cut| if is_cut { ".." } else { "" });
        format!("{lead}{}{tail}", escaped(&text[start..end]))
    })
}

/// Each line of each text, one level further in.
pub fn indented(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    let indent = |line: &str| if line.is_empty() { String::new() } else { format!("  {line}") };
    let lines = |text: &str| Vec::from_iter(text.split('\n').map(indent));
    texts.into_iter().flat_map(|text| lines(text.as_ref())).collect()
}

/// The line that set something up. It prints as `file:line`, which editors and terminals link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Site {
    pub file: &'static str,
    pub line: u32,
}

impl Site {
    #[track_caller]
    pub fn caller() -> Self {
        let caller = Location::caller();
        Self { file: caller.file(), line: caller.line() }
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// Whether `name` is identifiers with dots between them.
pub fn is_proto_name(name: &str) -> bool {
    let is_legal = |c: char| c.is_ascii_alphanumeric() || c == '_';
    name.split('.').all(|part| !part.is_empty() && part.chars().all(is_legal))
}

/// `1 item` or `2 items`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The candidate that `word` most likely misspells.
pub fn nearest<S: AsRef<str>>(word: &str, known: impl IntoIterator<Item = S>) -> Option<S> {
    let word = word.to_lowercase();
    known.into_iter().min_by_key(|name| strsim::osa_distance(&word, &name.as_ref().to_lowercase()))
}
