//! Prints values on one short line.

use std::fmt::Write;
use std::ops::Range;

use prost_reflect::prost_types::Timestamp;

use super::registry::{MessageSchema, is_redacted};
use super::value::{Message, Unreadable, Value};
use super::well_known::TIMESTAMP;
use crate::text::{counted, one_line};

pub(crate) const REDACTED: &str = "[redacted]";

/// Past this many bytes a message or a collection is abridged.
const WIDTH: usize = 100;
/// How much of a string or of bytes is shown, and how much of that precedes a difference.
const EXCERPT: usize = 60;
const LEAD_IN: usize = 20;

pub(crate) fn encoded_message(schema: Option<&MessageSchema>, bytes: Vec<u8>) -> String {
    let Some(schema) = schema else { return render_bytes(&bytes) };
    decoded_message(&Message::decode(&schema.descriptor, bytes.into()))
}

pub(super) fn decoded_message(message: &Result<Message, Unreadable>) -> String {
    match message {
        Ok(message) => abridged(|line, depth| write_message(line, message, depth)),
        Err(unreadable) => format!("{{ not shown: {} }}", unreadable.cause),
    }
}

pub(super) fn value(value: &Value) -> String {
    abridged(|line, depth| write_value(line, value, depth))
}

/// All that `write` writes if that is short, and otherwise its first level.
fn abridged(write: impl Fn(&mut String, usize)) -> String {
    let print = |depth: usize| {
        let mut line = String::new();
        write(&mut line, depth);
        line
    };
    Some(print(usize::MAX)).filter(|line| line.len() <= WIDTH).unwrap_or_else(|| print(1))
}

/// Two values that differ, with long ones cut around the first difference.
pub(super) fn contrast(expected: &Value, actual: &Value) -> (String, String) {
    match (expected, actual) {
        (Value::Text(a), Value::Text(b)) => {
            let start = excerpt_start(a.as_bytes(), b.as_bytes());
            (text_from(a, start), text_from(b, start))
        }
        (Value::Bytes(a), Value::Bytes(b)) => contrast_bytes(a, b),
        _ => (value(expected), value(actual)),
    }
}

pub(super) fn contrast_bytes(expected: &[u8], actual: &[u8]) -> (String, String) {
    let start = excerpt_start(expected, actual);
    (bytes_from(expected, start), bytes_from(actual, start))
}

pub(crate) fn render_bytes(bytes: &[u8]) -> String {
    bytes_from(bytes, 0)
}

/// A valid timestamp in RFC 3339, or a valid duration in seconds.
pub(super) fn time(message: &Message) -> Option<String> {
    const YEARS_1_TO_9999: Range<i128> = -62_135_596_800..253_402_300_800;
    let (seconds, nanos) = message.as_time().filter(|(_, nanos)| nanos.abs() < 1_000_000_000)?;
    if message.is(TIMESTAMP) {
        let timestamp = Timestamp { seconds: seconds as i64, nanos: nanos as i32 };
        return (YEARS_1_TO_9999.contains(&seconds) && nanos >= 0).then(|| timestamp.to_string());
    }
    let sign = if seconds < 0 || nanos < 0 { "-" } else { "" };
    let digits = format!("{}.{:09}", seconds.abs(), nanos.abs());
    let digits = digits.trim_end_matches('0').trim_end_matches('.');
    (seconds * nanos >= 0).then(|| format!("{sign}{digits}s"))
}

fn write_value(line: &mut String, value: &Value, depth: usize) {
    let _ = match value {
        Value::Bool(flag) => write!(line, "{flag}"),
        Value::Int(number) => write!(line, "{number}"),
        Value::Float { number, is_f32: true } => write!(line, "{:?}", *number as f32),
        Value::Float { number, .. } => write!(line, "{number:?}"),
        Value::Enum(number, names) => match names.get_value(*number) {
            Some(known) => line.write_str(known.name()),
            None => write!(line, "{number}"),
        },
        Value::Text(text) => line.write_str(&text_from(text, 0)),
        Value::Bytes(bytes) => line.write_str(&bytes_from(bytes, 0)),
        Value::Message(message) => return write_message(line, message, depth),
        Value::List(items) => {
            return write_items(line, &LIST, items.iter(), depth, |line, item| {
                write_value(line, item, depth - 1);
            });
        }
        Value::Map(entries) => {
            return write_items(line, &MAP, entries.iter(), depth, |line, (key, value)| {
                let _ = write!(line, "{}: ", one_line(&key.to_string()));
                write_value(line, value, depth - 1);
            });
        }
    };
}

fn write_message(line: &mut String, message: &Message, depth: usize) {
    if let Some(time) = time(message) {
        return line.push_str(&time);
    }
    write_items(line, &MESSAGE, message.fields.iter(), depth, |line, field| {
        let _ = write!(line, "{}: ", field.name());
        if field.descriptor.as_ref().is_some_and(is_redacted) {
            line.push_str(REDACTED);
        } else {
            write_value(line, &field.value, depth - 1);
        }
    });
}

struct Punctuation {
    brackets: [char; 2],
    separator: &'static str,
    noun: &'static str,
}

const MESSAGE: Punctuation = Punctuation { brackets: ['{', '}'], separator: "", noun: "field" };
const LIST: Punctuation = Punctuation { brackets: ['[', ']'], separator: ",", noun: "item" };
const MAP: Punctuation = Punctuation { brackets: ['{', '}'], separator: ",", noun: "key" };

fn write_items<T>(
    line: &mut String,
    punctuation: &Punctuation,
    items: impl ExactSizeIterator<Item = T>,
    depth: usize,
    write_item: impl Fn(&mut String, T),
) {
    let total = items.len();
    line.push(punctuation.brackets[0]);
    for (index, item) in items.enumerate() {
        line.push_str(if index > 0 { punctuation.separator } else { "" });
        line.push(' ');
        if depth == 0 || line.len() > WIDTH {
            let noun = format!("{}{}", if index > 0 { "more " } else { "" }, punctuation.noun);
            let _ = write!(line, ".. {}", counted(total - index, &noun));
            break;
        }
        write_item(line, item);
    }
    line.push_str(if total > 0 { " " } else { "" });
    line.push(punctuation.brackets[1]);
}

fn excerpt_start(one: &[u8], other: &[u8]) -> usize {
    let shared = one.iter().zip(other).take_while(|(a, b)| a == b).count();
    if shared + LEAD_IN < EXCERPT { 0 } else { shared - LEAD_IN }
}

fn text_from(text: &str, start: usize) -> String {
    let boundary = |at: usize| (0..=at).rfind(|at| text.is_char_boundary(*at)).unwrap_or(0);
    let shown = excerpt(text.len(), start);
    let shown = boundary(shown.start)..boundary(shown.end);
    with_extent(format!("{:?}", &text[shown.clone()]), shown, text.len())
}

fn bytes_from(bytes: &[u8], start: usize) -> String {
    let shown = excerpt(bytes.len(), start);
    with_extent(format!("b\"{}\"", bytes[shown.clone()].escape_ascii()), shown, bytes.len())
}

fn excerpt(length: usize, start: usize) -> Range<usize> {
    if length <= EXCERPT { 0..length } else { start..length.min(start + EXCERPT) }
}

fn with_extent(quoted: String, shown: Range<usize>, length: usize) -> String {
    if shown.len() == length { quoted } else { format!("{quoted} (bytes {shown:?} of {length})") }
}
