//! Prints strings and bytes, and of long ones the part that matters.

use std::ops::Range;

use crate::text::{counted, cut_before};

/// How many bytes of a text are shown, and how many of them precede a difference.
const EXCERPT: usize = 100;
const LEAD_IN: usize = 20;
/// How many bytes that are not text are shown as a literal, and how many in hex.
const LITERAL: usize = 8;
const HEX_WINDOW: usize = 16;

pub fn text(text: &str) -> String {
    text_from(text, 0)
}

pub fn bytes(bytes: &[u8]) -> String {
    match as_text(bytes) {
        Some(text) => format!("b{}", text_from(text, 0)),
        None if bytes.len() <= LITERAL => literal(bytes),
        None => hex(bytes, 0..EXCERPT / 3),
    }
}

/// Two texts that differ, with long ones cut around the first difference.
pub(crate) fn contrast_text(texts: [&str; 2]) -> [String; 2] {
    let shared = shared_length(texts.map(str::as_bytes));
    let is_near_the_start = shared + 2 * LEAD_IN < EXCERPT;
    let start = if is_near_the_start { 0 } else { cut_before(texts[0], shared - LEAD_IN) };
    texts.map(|text| text_from(text, start))
}

pub(crate) fn contrast_bytes(sides: [&[u8]; 2]) -> [String; 2] {
    if sides.iter().all(|bytes| bytes.len() <= LITERAL) {
        return sides.map(literal);
    }
    let offset = shared_length(sides);
    let start = offset.saturating_sub(HEX_WINDOW / 4);
    let [expected, actual] = match sides.map(as_text) {
        [Some(one), Some(other)] => contrast_text([one, other]).map(|text| format!("b{text}")),
        _ => sides.map(|bytes| hex(bytes, start..start + HEX_WINDOW)),
    };
    [expected, format!("{actual}; they differ from byte {offset}")]
}

fn shared_length([one, other]: [&[u8]; 2]) -> usize {
    one.iter().zip(other).take_while(|(a, b)| a == b).count()
}

fn as_text(bytes: &[u8]) -> Option<&str> {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    str::from_utf8(bytes).ok().filter(|_| bytes.iter().all(is_plain))
}

fn text_from(text: &str, start: usize) -> String {
    let start = if text.len() <= EXCERPT { 0 } else { start };
    let shown = start..cut_before(text, start + EXCERPT);
    with_extent(format!("{:?}", &text[shown.clone()]), shown, text.len())
}

fn literal(bytes: &[u8]) -> String {
    format!("b\"{}\"", bytes.escape_ascii())
}

fn hex(bytes: &[u8], window: Range<usize>) -> String {
    let shown = window.start..window.end.min(bytes.len());
    let digits: Vec<String> = bytes[shown.clone()].iter().map(|b| format!("{b:02x}")).collect();
    if shown.is_empty() {
        counted(bytes.len(), "byte")
    } else {
        with_extent(format!("hex \"{}\"", digits.join(" ")), shown, bytes.len())
    }
}

fn with_extent(quoted: String, shown: Range<usize>, length: usize) -> String {
    if shown.len() == length { quoted } else { format!("{quoted} (bytes {shown:?} of {length})") }
}
