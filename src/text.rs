//! Makes other people's text safe to put on one line of a report.

use std::panic::Location;

const LINE_LIMIT: usize = 200;

/// Escapes control characters, and cuts the middle out of a long text.
pub(crate) fn one_line(text: &str) -> String {
    let length = text.chars().count();
    let mut line = String::new();
    let mut push = |c: char| match c {
        '"' | '\'' | '\\' => line.push(c),
        _ => line.extend(c.escape_debug()),
    };
    if length <= LINE_LIMIT {
        text.chars().for_each(push);
        return line;
    }
    let tail = LINE_LIMIT / 4;
    text.chars().take(LINE_LIMIT - tail).chain(" .. ".chars()).for_each(&mut push);
    text.chars().skip(length - tail).for_each(push);
    line
}

/// `file:line`, as editors and terminals link it.
pub(crate) fn file_and_line(site: &Location<'_>) -> String {
    format!("{}:{}", site.file(), site.line())
}

/// `1 item` or `2 items`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The candidate that `word` most likely misspells.
pub(crate) fn nearest<S: AsRef<str>>(word: &str, known: impl IntoIterator<Item = S>) -> Option<S> {
    let word = word.to_lowercase();
    known.into_iter().min_by_key(|name| strsim::osa_distance(&word, &name.as_ref().to_lowercase()))
}
