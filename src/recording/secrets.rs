//! Keeps secrets out of the file, and warns of those that the test may have overlooked.

use std::collections::BTreeSet;

use http::HeaderName;
use prost::Message;
use prost::bytes::Bytes;
use prost::encoding::{self, DecodeContext, WireType};
use prost_reflect::{DescriptorPool, MessageDescriptor, prost_types};
use protomock_match::__private::{Selection, descriptor_of, text_fields};
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::recorded_call::{Event, RecordedCall};
use crate::call::metadata::is_secret;

const SECRET_WORDS: [&str; 5] = ["password", "passwd", "token", "secret", "apikey"];

/// How deep a known type is looked for in details of an unknown one. Anything deeper may be a secret.
const SEARCHED_DEPTH: usize = 16;

pub(super) struct Secrets {
    /// Those of `redacting`, and those marked `debug_redact`.
    pub fields: Selection,
    pub keys: Vec<HeaderName>,
    /// The types that `redacting` names.
    pub named_types: Vec<String>,
    /// The schemas of the mocks.
    pub pools: Vec<DescriptorPool>,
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

impl Details {
    /// Returns `None` if they only decode like one, as most messages do.
    fn of(status: &Status) -> Option<Self> {
        let details = Self::decode(status.details()).ok()?;
        let is_packed = |payload: &Bytes| {
            prost_types::Any::decode(payload.clone()).is_ok_and(|any| any.type_url.contains('/'))
        };
        let is_like_one = match &details.payloads[..] {
            [] => details.code == status.code() as i32 && details.message == status.message(),
            payloads => payloads.iter().all(is_packed),
        };
        (is_like_one && details.encoded_len() == status.details().len()).then_some(details)
    }
}

/// The fields of a message that could be messages themselves. Returns `None` if it is no message.
fn parts_of(mut encoded: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut parts = Vec::new();
    let context = DecodeContext::default;
    while !encoded.is_empty() {
        match encoding::decode_key(&mut encoded).ok()? {
            (_, kind @ WireType::LengthDelimited) => {
                encoding::bytes::merge_repeated(kind, &mut parts, &mut encoded, context()).ok()?;
            }
            (tag, kind) => encoding::skip_field(kind, tag, &mut encoded, context()).ok()?,
        }
    }
    Some(parts)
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

    /// Details that are no `google.rpc.Status` do not name their type. They are left out whole if they
    /// could be of one that holds a secret.
    pub fn status_without(&self, status: &Status) -> Status {
        if Details::of(status).is_some() || !self.may_be_in(status.details(), SEARCHED_DEPTH) {
            return self.replayed_status(status);
        }
        let trailers = self.metadata_without(status.metadata());
        Status::with_metadata(status.code(), status.message(), trailers)
    }

    fn may_be_in(&self, encoded: &[u8], depth: usize) -> bool {
        let holds_one = |name: &str| {
            let packed = prost_types::Any { type_url: format!("/{name}"), value: encoded.to_vec() };
            let packed = Bytes::from(packed.encode_to_vec());
            self.fields.removed(&any_descriptor(), packed.clone()).is_ok_and(|kept| kept != packed)
        };
        let Some(parts) = parts_of(encoded).filter(|_| !encoded.is_empty()) else { return false };
        let mut known_types = self.pools.iter().flat_map(DescriptorPool::all_messages);
        self.named_types.iter().any(|name| holds_one(name.trim_start_matches('.')))
            || known_types.any(|known| holds_one(known.full_name()))
            || parts.iter().any(|part| depth == 0 || self.may_be_in(part, depth - 1))
    }

    /// Leaves details of an unknown type alone, since a file keeps what it has.
    pub fn replayed_status(&self, status: &Status) -> Status {
        let mut details = Details::of(status).unwrap_or_default();
        let mut has_changed = false;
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
