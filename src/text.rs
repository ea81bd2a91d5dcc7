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

/// Each text on one line. If either is long, both are cut to the part where they begin to differ.
pub(crate) fn around_difference(texts: [&str; 2]) -> [String; 2] {
    const EXCERPT: usize = 80;
    if texts.iter().all(|text| text.len() <= LINE_LIMIT) {
        return texts.map(one_line);
    }
    let shared = texts[0].chars().zip(texts[1].chars()).take_while(|(a, b)| a == b).count();
    let start = shared.saturating_sub(EXCERPT / 4);
    texts.map(|text| {
        let mut rest = text.chars().skip(start);
        let excerpt = one_line(&rest.by_ref().take(EXCERPT).collect::<String>());
        let [lead, tail] =
            [start > 0, rest.next().is_some()].map(|is_cut| if is_cut { ".." } else { "" });
        format!("{lead}{excerpt}{tail}")
    })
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
