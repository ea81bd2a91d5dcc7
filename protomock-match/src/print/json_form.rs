//! The well-known types that print as they do in JSON.

use std::borrow::Cow;
use std::ops::Range;

use prost_reflect::prost_types::Timestamp;

use crate::schema::well_known::{FIELD_MASK, TIMESTAMP, VALUE};
use crate::tree::value::{Message, Value};

pub(crate) enum JsonForm<'m> {
    Word(String),
    /// A value that the message only wraps.
    Plain(Cow<'m, Value>),
}

/// Returns `None` for another type, and for a value that JSON cannot write.
pub(crate) fn json_form(message: &Message) -> Option<JsonForm<'_>> {
    if message.fields.iter().any(|field| field.descriptor.is_none()) {
        return None;
    }
    if message.is(VALUE) {
        return match &message.fields.first()?.value {
            Value::Enum(0, _) => Some(JsonForm::Word("null".to_owned())),
            kind => Some(JsonForm::Plain(Cow::Borrowed(kind))),
        };
    }
    if !message.is_wrapper() && !message.is_collection() {
        return time(message).map(JsonForm::Word);
    }
    let content = match message.get(1) {
        Some(content) => Cow::Borrowed(content),
        None => Cow::Owned(Value::default_of(&message.descriptor.get_field(1)?)),
    };
    if !message.is(FIELD_MASK) {
        return Some(JsonForm::Plain(content));
    }
    let paths = content.elements().map(|path| match path {
        Value::Text(path) if !path.is_empty() && !path.contains(',') => Some(path.as_str()),
        _ => None,
    });
    let joined = paths.collect::<Option<Vec<_>>>()?.join(",");
    Some(JsonForm::Plain(Cow::Owned(Value::Text(joined))))
}

/// A valid timestamp in RFC 3339, or a valid duration in seconds.
fn time(message: &Message) -> Option<String> {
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
