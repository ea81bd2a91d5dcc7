//! Reads a message from protobuf's text format or from JSON.

use std::fmt;

use prost::Message as _;
use prost::bytes::Bytes;
use prost_reflect::text_format::ParseError;
use prost_reflect::{DynamicMessage, MessageDescriptor};

use super::outline::scan;
use super::written::{restore_from_json, restore_from_text};
use crate::schema::registry::with_types_named_in;
use crate::text::{nearest, one_line};
use crate::tree::value::{MAX_DEPTH, Message, Unreadable};

#[derive(Debug)]
pub struct Parsed {
    pub encoded: Bytes,
    /// With the zeros that the text writes.
    pub(crate) written: Result<Message, Unreadable>,
}

/// Lines and columns count from 1.
#[derive(Debug)]
pub struct SyntaxError {
    pub line: usize,
    pub column: usize,
    pub cause: String,
}

pub fn parse_text(message: &MessageDescriptor, text: &str) -> Result<Parsed, SyntaxError> {
    let text = text.trim_start_matches('\u{feff}');
    let error_at = |offset: usize, cause: String| {
        let (before, rest) = text.split_at_checked(offset).unwrap_or((text, ""));
        let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
        SyntaxError::new(before.split('\n').count(), column, &cause, rest)
    };
    let scanned = scan(text).map_err(|offset| {
        error_at(offset, format!("it is nested deeper than {MAX_DEPTH} levels"))
    })?;
    let message = with_types_named_in(text, message);
    let parsed =
        DynamicMessage::parse_text_format(message.clone(), &with_colons(text, &scanned.bare_lists));
    let parsed = parsed.map_err(|error| {
        let offset = error_offset(&error).unwrap_or(usize::MAX);
        let colons =
            scanned.bare_lists.iter().zip(0..).take_while(|(at, added)| *at + added < offset);
        error_at(offset - colons.count(), with_nearest_name(error.to_string(), &message))
    })?;
    Ok(Parsed::new(&message, &parsed, |written| restore_from_text(written, &scanned.outline)))
}

fn with_colons(text: &str, places: &[usize]) -> String {
    let starts = [0].into_iter().chain(places.iter().copied());
    let ends = places.iter().copied().chain([text.len()]);
    Vec::from_iter(starts.zip(ends).map(|(start, end)| &text[start..end])).join(":")
}

/// The position shows only in `Debug`, unless prost-reflect's heavy `miette` feature is on.
fn error_offset(error: &ParseError) -> Option<usize> {
    format!("{error:?}").rsplit_once("span: ")?.1.split_once("..")?.0.parse().ok()
}

pub(crate) fn parse_json(message: &MessageDescriptor, json: &str) -> Result<Parsed, SyntaxError> {
    let json = json.trim_start_matches('\u{feff}');
    let message = with_types_named_in(json, message);
    let read = || {
        let parsed = deserialize(&message, json.to_owned())?;
        let tree: serde_json::Value = serde_json::from_str(json)?;
        Ok(Parsed::new(&message, &parsed, |written| restore_from_json(written, &tree)))
    };
    read().map_err(|error: serde_json::Error| {
        let line = error.line();
        let column = error.column();
        let text = error.to_string();
        let cause = text.trim_end_matches(&format!(" at line {line} column {column}"));
        let rest = json.lines().nth(line.saturating_sub(1));
        let rest = rest.and_then(|rest| rest.get(column.saturating_sub(1)..));
        let cause = with_nearest_name(cause.to_owned(), &message);
        SyntaxError::new(line, column, &cause, rest.unwrap_or_default())
    })
}

/// Works around the JSON reader, which calls the largest `float` out of range in the digits that every
/// printer gives it. Where it stops at that number, it is given other digits for the same value.
fn deserialize(
    message: &MessageDescriptor,
    mut json: String,
) -> serde_json::Result<DynamicMessage> {
    const LARGEST: [&str; 2] = ["3.4028235e", "3.4028234e"];
    loop {
        let mut reader = serde_json::Deserializer::from_str(&json);
        let error = match DynamicMessage::deserialize(message.clone(), &mut reader) {
            Err(error) if error.to_string().starts_with("float value out of range") => error,
            outcome => return outcome,
        };
        let lines = json.split_inclusive('\n').take(error.line().saturating_sub(1));
        let end = lines.map(str::len).sum::<usize>() + error.column();
        let start = json.get(..end).and_then(|before| before.rfind(LARGEST[0])).ok_or(error)?;
        json.replace_range(start..start + LARGEST[0].len(), LARGEST[1]);
    }
}

/// Adds a guess to an error that quotes an unknown field or enum value, and perhaps its type.
fn with_nearest_name(cause: String, root: &MessageDescriptor) -> String {
    let mut quoted = cause.split('\'').skip(1).step_by(2);
    let Some(name) = quoted.next() else { return cause };
    let owner = quoted.next();
    let pool = root.parent_pool();
    let is_owner = |full_name: &str| owner.is_none_or(|owner| owner == full_name);
    let known: Vec<String> = if cause.contains("not found") || cause.starts_with("unrecognized") {
        let messages = pool.all_messages().filter(|message| is_owner(message.full_name()));
        let enums = pool.all_enums().filter(|names| is_owner(names.full_name()));
        if cause.contains("field") {
            let fields = messages.flat_map(|message| Vec::from_iter(message.fields()));
            fields.map(|field| field.name().into()).collect()
        } else {
            let values = enums.flat_map(|names| Vec::from_iter(names.values()));
            values.map(|value| value.name().into()).collect()
        }
    } else {
        Vec::new()
    };
    match nearest(name, known.iter().filter(|known| *known != name)) {
        Some(guess) => format!("{cause}; did you mean `{guess}`?"),
        None => cause,
    }
}

impl Parsed {
    fn new(
        descriptor: &MessageDescriptor,
        parsed: &DynamicMessage,
        restore: impl FnOnce(&mut Message),
    ) -> Self {
        let encoded = Bytes::from(parsed.encode_to_vec());
        let mut written = Message::decode(descriptor, encoded.clone());
        if let Ok(written) = &mut written {
            restore(written);
        }
        Self { encoded, written }
    }
}

impl SyntaxError {
    /// Names the character that starts `rest` if it may be invisible, or only look like ASCII.
    fn new(line: usize, column: usize, cause: &str, rest: &str) -> Self {
        let is_stray = |first: &char| !first.is_ascii_graphic() && !first.is_ascii_whitespace();
        let stray = rest.chars().next().filter(is_stray);
        let hint = stray.map(|stray| format!(" at the character U+{:04X}", u32::from(stray)));
        Self { line, column, cause: one_line(cause) + &hint.unwrap_or_default() }
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}: {}", self.line, self.column, self.cause)
    }
}
