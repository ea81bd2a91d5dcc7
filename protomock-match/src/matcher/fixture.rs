//! Messages from text, for replies and fixtures.

use super::proto_eq::read;
use super::traits::ProtoMessage;
use crate::format::parse::{parse_json, parse_text};

/// The message that `text` describes in protobuf's text format.
///
/// ```
/// use protomock::{demo::Line, from_text};
///
/// assert_eq!(from_text::<Line>("sku: 'tea' count: 2"), Line { sku: "tea".into(), count: 2 });
/// ```
///
/// # Panics
/// With the line, the column and the cause, if `text` is not such a message.
#[track_caller]
pub fn from_text<T: ProtoMessage>(text: &str) -> T {
    read("from_text", parse_text, text).0
}

/// The message that `json` describes in protobuf's JSON form.
///
/// ```
/// use protomock::{demo::Line, from_json};
///
/// assert_eq!(from_json::<Line>(r#"{"sku": "tea"}"#), Line { sku: "tea".into(), count: 0 });
/// ```
///
/// # Panics
/// With the line, the column and the cause, if `json` is not such a message.
#[track_caller]
pub fn from_json<T: ProtoMessage>(json: &str) -> T {
    read("from_json", parse_json, json).0
}
