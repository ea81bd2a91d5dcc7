//! Puts recorded calls into text.

use std::fmt::Write;

use protomock_match::__private::to_text;
use tonic::Status;
use tonic::metadata::{BinaryMetadataValue, MetadataMap};

use super::recorded_call::{CODES, Event, RecordedCall, VERSION};
use super::rpcs::Rpc;

/// The calls must have been cleared of their secrets.
pub(super) fn write(calls: &[&RecordedCall], rpcs: &[Rpc]) -> Result<String, String> {
    let mut text = format!("protomock recording {VERSION}\n");
    for call in calls {
        let rpc = &rpcs[call.rpc];
        let _ = writeln!(text, "\ncall {}", rpc.target.rpc);
        for (index, (_, event)) in call.events.iter().enumerate() {
            let _ = match event {
                Event::Request(request) => {
                    writeln!(text, "request {}", to_text(&rpc.request.descriptor, request.clone())?)
                }
                Event::Reply(reply) => {
                    writeln!(text, "reply {}", to_text(&rpc.reply.descriptor, reply.clone())?)
                }
                Event::Close => writeln!(text, "close"),
                Event::Headers(headers) => {
                    let lines = entries("header", headers);
                    let goes_unsaid =
                        matches!(call.events.get(index + 1), Some((_, Event::Reply(_))));
                    text.write_str(if lines.is_empty() && !goes_unsaid {
                        "headers\n"
                    } else {
                        &lines
                    })
                }
            };
        }
        text += &call.end.as_ref().map_or("open\n".to_owned(), |(_, status)| ending(status));
    }
    Ok(text + "\nend\n")
}

fn ending(status: &Status) -> String {
    let mut lines = entries("trailer", status.metadata());
    let details = status.details();
    if !details.is_empty() {
        let encoded = BinaryMetadataValue::from_bytes(details);
        let _ = writeln!(lines, "details {}", quoted_bytes(encoded.as_encoded_bytes()));
    }
    lines + "status " + &code_and_message(status) + "\n"
}

pub(super) fn code_and_message(status: &Status) -> String {
    let code = CODES[status.code() as usize];
    if status.message().is_empty() {
        code.to_owned()
    } else {
        format!("{code} {}", quoted(status.message()))
    }
}

/// Sorted by key.
fn entries(word: &str, metadata: &MetadataMap) -> String {
    let mut kept = Vec::from_iter(metadata.as_ref());
    kept.sort_by_key(|(key, _)| key.as_str());
    kept.iter()
        .map(|(key, value)| format!("{word} {key} {}\n", quoted_bytes(value.as_bytes())))
        .collect()
}

fn quoted_bytes(bytes: &[u8]) -> String {
    quoted(&String::from_iter(bytes.iter().copied().map(char::from)))
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
