//! Keeps secrets out of the file, and warns of those that the test may have overlooked.

use std::collections::BTreeSet;

use http::HeaderName;
use prost::Message;
use prost::bytes::Bytes;
use prost_reflect::{MessageDescriptor, prost_types};
use protomock_match::__private::{Selection, descriptor_of, text_fields};
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::recorded_call::{Event, RecordedCall};
use crate::call::metadata::is_secret;

const SECRET_WORDS: [&str; 5] = ["password", "passwd", "token", "secret", "apikey"];

pub(super) struct Secrets {
    /// Those of `redacting`, and those marked `debug_redact`.
    pub fields: Selection,
    pub keys: Vec<HeaderName>,
}

/// By convention, the details of a status are a `google.rpc.Status`, whose payloads may hold secrets.
#[derive(Message)]
struct Details {
    #[prost(int32, tag = "1")]
    code: i32,
    #[prost(string, tag = "2")]
    message: String,
    #[prost(bytes = "bytes", repeated, tag = "3")]
    payloads: Vec<Bytes>,
}

pub(super) fn any_descriptor() -> MessageDescriptor {
    descriptor_of::<prost_types::Any>().expect("protomock has the well-known types")
}

impl Secrets {
    pub fn metadata_without(&self, metadata: &MetadataMap) -> MetadataMap {
        let mut kept = metadata.clone();
        for key in metadata
            .as_ref()
            .keys()
            .filter(|key| self.keys.contains(key) || is_secret(metadata, key))
        {
            kept.as_mut().remove(key);
        }
        kept
    }

    pub fn status_without(&self, status: &Status) -> Status {
        let (mut details, mut has_changed) =
            (Details::decode(status.details()).unwrap_or_default(), false);
        for payload in &mut details.payloads {
            let kept = self.fields.removed(&any_descriptor(), payload.clone()).unwrap_or_default();
            has_changed |= std::mem::replace(payload, kept) != *payload;
        }
        let details = if has_changed { details.encode_to_vec() } else { status.details().to_vec() };
        let trailers = self.metadata_without(status.metadata());
        Status::with_details_and_metadata(status.code(), status.message(), details.into(), trailers)
    }
}

/// The line that would hide each field or key of `call` whose name suggests a secret. `types` are
/// those of its requests and of its replies.
pub(super) fn overlooked(
    call: &RecordedCall,
    types: [&MessageDescriptor; 2],
    remedies: &mut BTreeSet<String>,
) {
    let status = call.end.iter().map(|(_, status)| status);
    let details = status
        .clone()
        .flat_map(|status| Details::decode(status.details()).unwrap_or_default().payloads);
    let fields = (call.requests().flat_map(|(_, request)| text_fields(types[0], request.clone())))
        .chain(call.replies().flat_map(|(_, reply)| text_fields(types[1], reply.clone())))
        .chain(details.flat_map(|payload| text_fields(&any_descriptor(), payload)));
    let fields = fields.filter(|(_, field)| suggests_a_secret(field));
    remedies.extend(fields.map(|(message, field)| format!(".redacting({message:?}, [{field:?}])")));

    let headers = call.events.iter().filter_map(|(_, event)| match event {
        Event::Headers(headers) => Some(headers),
        _ => None,
    });
    let keys =
        headers.chain(status.map(Status::metadata)).flat_map(|metadata| metadata.as_ref().keys());
    let keys = keys.filter(|key| suggests_a_secret(key.as_str()));
    remedies.extend(keys.map(|key| format!(".redacting_metadata([{:?}])", key.as_str())));
}

fn suggests_a_secret(name: &str) -> bool {
    let name = name
        .to_lowercase()
        .replace(['_', '-'], "")
        .replace("pagetoken", "")
        .replace("paginationtoken", "");
    SECRET_WORDS.iter().any(|word| name.contains(word))
}
