//! Reads a message from protobuf's text format or from JSON.

use prost::Message;
use prost_reflect::{DynamicMessage, MessageDescriptor};

use super::registry::with_types_named_in;
use crate::text::one_line;

/// The encoded message, or `line L, column C: cause`.
pub(crate) fn parse_text(message: &MessageDescriptor, text: &str) -> Result<Vec<u8>, String> {
    let text = text.trim_start_matches('\u{feff}');
    let parsed = DynamicMessage::parse_text_format(with_types_named_in(text, message), text);
    parsed.map(|message| message.encode_to_vec()).map_err(|error| {
        // The position shows only in `Debug`, unless the heavy `miette` feature is on.
        let debug = format!("{error:?}");
        let offset =
            debug.rsplit_once("span: ").and_then(|(_, span)| span.split_once("..")?.0.parse().ok());
        let before = offset.and_then(|offset| text.get(..offset)).unwrap_or(text);
        let line = before.split('\n').count();
        let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
        format!("line {line}, column {column}: {}", one_line(&error.to_string()))
    })
}

/// The encoded message, or `line L, column C: cause`.
pub(crate) fn parse_json(message: &MessageDescriptor, json: &str) -> Result<Vec<u8>, String> {
    let json = json.trim_start_matches('\u{feff}');
    let mut reader = serde_json::Deserializer::from_str(json);
    let parsed = DynamicMessage::deserialize(with_types_named_in(json, message), &mut reader);
    parsed.and_then(|message| reader.end().map(|()| message.encode_to_vec())).map_err(|error| {
        let (line, column, text) = (error.line(), error.column(), error.to_string());
        let cause = text.trim_end_matches(&format!(" at line {line} column {column}"));
        format!("line {line}, column {column}: {}", one_line(cause))
    })
}
