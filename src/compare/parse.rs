//! Reads a message from protobuf's text format or from JSON.

use prost::Message;
use prost_reflect::text_format::ParseError;
use prost_reflect::{DynamicMessage, MessageDescriptor};

use super::registry::with_types_named_in;
use crate::text::one_line;

/// The encoded message, or `line L, column C: cause`.
pub(crate) fn parse_text(message: &MessageDescriptor, text: &str) -> Result<Vec<u8>, String> {
    let mut text = text.trim_start_matches('\u{feff}').to_owned();
    let message = with_types_named_in(&text, message);
    loop {
        let error = match DynamicMessage::parse_text_format(message.clone(), &text) {
            Ok(parsed) => return Ok(parsed.encode_to_vec()),
            Err(error) => error,
        };
        let before = error_offset(&error).and_then(|offset| text.get(..offset)).unwrap_or(&text);
        // The format allows `lines [{..}]`, for which the parser wants a colon.
        if error.to_string().contains("':' or a message value")
            && text[before.len()..].starts_with('[')
        {
            let gap = before.strip_suffix(' ').unwrap_or(before).len()..before.len();
            text.replace_range(gap, ":");
            continue;
        }
        let line = before.split('\n').count();
        let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
        return Err(located(line, column, &error.to_string(), &text[before.len()..]));
    }
}

/// The position shows only in `Debug`, unless prost-reflect's heavy `miette` feature is on.
fn error_offset(error: &ParseError) -> Option<usize> {
    format!("{error:?}").rsplit_once("span: ")?.1.split_once("..")?.0.parse().ok()
}

/// The encoded message, or `line L, column C: cause`.
pub(crate) fn parse_json(message: &MessageDescriptor, json: &str) -> Result<Vec<u8>, String> {
    let json = json.trim_start_matches('\u{feff}');
    let mut reader = serde_json::Deserializer::from_str(json);
    let parsed = DynamicMessage::deserialize(with_types_named_in(json, message), &mut reader);
    parsed.and_then(|message| reader.end().map(|()| message.encode_to_vec())).map_err(|error| {
        let (line, column, text) = (error.line(), error.column(), error.to_string());
        let cause = text.trim_end_matches(&format!(" at line {line} column {column}"));
        let rest = json.lines().nth(line.saturating_sub(1));
        let rest = rest.and_then(|rest| rest.get(column.saturating_sub(1)..));
        located(line, column, cause, rest.unwrap_or_default())
    })
}

/// Names the character that starts `rest` if it may be invisible, or only look like ASCII.
fn located(line: usize, column: usize, cause: &str, rest: &str) -> String {
    let is_stray = |first: &char| !first.is_ascii_graphic() && !first.is_ascii_whitespace();
    let stray = rest.chars().next().filter(is_stray);
    let hint = stray.map(|stray| format!(" at the character U+{:04X}", u32::from(stray)));
    format!("line {line}, column {column}: {}{}", one_line(cause), hint.unwrap_or_default())
}
