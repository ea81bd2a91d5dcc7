//! Checks, prints and cleans metadata.

use http::header::USER_AGENT;
use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use protomock_match::__private::{
    REDACTED, SecretNames, how_secrets_differ, render_bytes, render_text,
};
use tonic::metadata::{BinaryMetadataValue, MetadataMap};

use crate::engine::RpcName;
use crate::text::one_line;

const SECRET_KEYS: [&str; 4] = ["authorization", "proxy-authorization", "cookie", "set-cookie"];
/// What tonic removes from the metadata that it is given to send.
const RESERVED_KEYS: [&str; 5] =
    ["te", "content-type", "grpc-message", "grpc-message-type", "grpc-status"];
/// What describes one hop, and would be wrong on the next.
const HOP_KEYS: [&str; 4] = ["grpc-encoding", "grpc-accept-encoding", "content-length", "date"];

/// What belongs to an HTTP/1 connection, and is removed from all that is sent over HTTP/2.
const CONNECTION_KEYS: [&str; 5] =
    ["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"];

/// A key of either kind.
pub(crate) fn key(text: &str) -> Result<HeaderName, String> {
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    let name = HeaderName::from_bytes(text.as_bytes()).ok().filter(|_| text.bytes().all(is_legal));
    name.ok_or_else(|| {
        format!("{text:?} is not a metadata key; use letters, digits, `-`, `_` and `.`")
    })
}

pub(crate) fn is_binary(key: &HeaderName) -> bool {
    key.as_str().ends_with("-bin")
}

pub(crate) fn text_key(text: &str) -> Result<HeaderName, String> {
    let key = key(text)?;
    if is_binary(&key) {
        return Err(format!("the key {text:?} holds bytes; use the method that ends in `_bin`"));
    }
    Ok(key)
}

pub(crate) fn text_entry(key: &str, value: &str) -> Result<(HeaderName, HeaderValue), String> {
    let is_printable = value.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    let value = HeaderValue::from_str(value).ok().filter(|_| is_printable).ok_or_else(|| {
        format!(
            "the value for {key:?} is not printable ASCII; send it under a key that ends in `-bin`"
        )
    });
    Ok((text_key(key)?, value?))
}

pub(crate) fn binary_entry(key: &str, value: &[u8]) -> Result<(HeaderName, HeaderValue), String> {
    let name = self::key(key)?;
    let encoded =
        HeaderValue::from_bytes(BinaryMetadataValue::from_bytes(value).as_encoded_bytes());
    match encoded {
        Ok(value) if is_binary(&name) => Ok((name, value)),
        _ => Err(format!("the key {key:?} holds text; a key for bytes ends in `-bin`")),
    }
}

/// Rejects a key that every request has on the wire, and that no mock gets to see.
pub(crate) fn for_request(key: HeaderName) -> Result<HeaderName, String> {
    if ["te", "content-type"].contains(&key.as_str()) {
        return Err(format!("tonic sets {key:?} on every call; remove this condition"));
    }
    Ok(key)
}

/// Rejects a key that a server cannot set.
pub(crate) fn for_reply(
    entry: (HeaderName, HeaderValue),
) -> Result<(HeaderName, HeaderValue), String> {
    let key = entry.0.as_str();
    if RESERVED_KEYS.contains(&key) || ["grpc-encoding", "grpc-status-details-bin"].contains(&key) {
        return Err(format!(
            "tonic sets {key:?} itself; use another key, or `fails(..)` for a status"
        ));
    }
    Ok(entry)
}

/// The values under `key`, with binary ones decoded. One that does not decode is an `Err` of its text.
pub(crate) fn values(metadata: &MetadataMap, key: &HeaderName) -> Vec<Result<Vec<u8>, Vec<u8>>> {
    let values = metadata.as_ref().get_all(key).iter().map(HeaderValue::as_bytes);
    if !is_binary(key) {
        return values.map(|value| Ok(value.into())).collect();
    }
    // A proxy may join the values of one key with commas, and gRPC says to split them again.
    let parts = values.flat_map(|value| value.split(|byte| *byte == b',')).map(<[u8]>::trim_ascii);
    parts.map(|part| from_base64(part).ok_or_else(|| part.into())).collect()
}

/// Decodes with tonic, which takes the padding or leaves it.
pub(crate) fn from_base64(text: &[u8]) -> Option<Vec<u8>> {
    const KEY: &str = "value-bin";
    let mut holder = MetadataMap::new();
    holder.as_mut().insert(KEY, HeaderValue::from_bytes(text).ok()?);
    Some(holder.get_bin(KEY)?.to_bytes().ok()?.into())
}

/// What HTTP/2 counts for each header, beside its name and its value.
const ENTRY_OVERHEAD: usize = 32;

pub(crate) fn size(metadata: &MetadataMap) -> usize {
    metadata
        .as_ref()
        .iter()
        .map(|(key, value)| key.as_str().len() + value.len() + ENTRY_OVERHEAD)
        .sum()
}

/// The size that a server sets a limit on. For a call with no `uri` it counts what `channel()` would add.
pub(crate) fn header_list_size(rpc: RpcName, uri: Option<&Uri>, metadata: &MetadataMap) -> usize {
    let path = format!("/{rpc}");
    let pseudo_headers = [
        (":method", "POST"),
        (":scheme", uri.and_then(Uri::scheme_str).unwrap_or("http")),
        (":authority", uri.and_then(Uri::authority).map_or("localhost", |host| host.as_str())),
        (":path", &path),
    ];
    let of_tonic =
        [("te", "trailers"), ("content-type", "application/grpc"), ("user-agent", "tonic/0.14.xx")];
    let unsent = of_tonic.iter().filter(|(key, _)| uri.is_none() && !metadata.contains_key(*key));
    let added = pseudo_headers.iter().chain(unsent);
    size(metadata)
        + added.map(|(key, value)| key.len() + value.len() + ENTRY_OVERHEAD).sum::<usize>()
}

pub(crate) fn is_secret(metadata: &MetadataMap, key: &HeaderName) -> bool {
    let name = key.as_str().trim_end_matches("-bin");
    SECRET_KEYS.contains(&name)
        || SecretNames::is_secret(key.as_str())
        || metadata.as_ref().get_all(key).iter().any(HeaderValue::is_sensitive)
}

pub(crate) fn printed_value(key: &HeaderName, value: &[u8], is_secret: bool) -> String {
    if is_secret {
        REDACTED.to_owned()
    } else if is_binary(key) {
        render_bytes(value)
    } else {
        printed_text(value)
    }
}

fn printed_text(value: &[u8]) -> String {
    render_text(&String::from_utf8_lossy(value))
}

/// The values under `key`, or "none".
pub(crate) fn printed_values(metadata: &MetadataMap, key: &HeaderName) -> String {
    let is_secret = is_secret(metadata, key);
    let print = |value: &Result<Vec<u8>, Vec<u8>>| match value {
        Err(text) if !is_secret => format!("{} (not base64)", printed_text(text)),
        Ok(value) | Err(value) => printed_value(key, value, is_secret),
    };
    let printed: Vec<_> = values(metadata, key).iter().map(print).collect();
    if printed.is_empty() { "none".to_owned() } else { one_line(&printed.join(", ")) }
}

/// The caller's own entries, sorted. What a transport adds is left out, so that a report reads the
/// same on every route.
pub(crate) fn printed(metadata: &MetadataMap) -> Option<String> {
    let keys = own_keys([metadata]);
    let entries: Vec<_> =
        keys.iter().map(|key| format!("{key}: {}", printed_values(metadata, key))).collect();
    (!entries.is_empty()).then(|| one_line(&format!("{{ {} }}", entries.join(" "))))
}

/// A line for each of the callers' own keys whose values differ.
pub(in crate::call) fn contrast(one: &MetadataMap, other: &MetadataMap) -> Vec<String> {
    let keys = own_keys([one, other]).into_iter();
    let differing = keys.filter(|key| values(one, key) != values(other, key));
    let line = |key| {
        let wanted = Vec::from_iter(values(one, key).into_iter().flatten());
        mismatch(key, &printed_values(one, key), &wanted, other)
    };
    differing.map(line).collect()
}

/// Says that `actual` lacks what is `wanted` under `key`. `wanted_values` is empty for a matcher.
pub(crate) fn mismatch(
    key: &HeaderName,
    wanted: &str,
    wanted_values: &[Vec<u8>],
    actual: &MetadataMap,
) -> String {
    let got = printed_values(actual, key);
    let another = if got == wanted { "another " } else { "" };
    let mut line = format!("metadata {key}: expected {wanted}, got {another}{got}");
    if is_secret(actual, key) {
        let got_values = Vec::from_iter(values(actual, key).into_iter().flatten());
        // One wanted value is compared with each that came, and several with those in their places.
        let mut pairs = wanted_values.iter().cycle().zip(&got_values);
        if let Some((wanted, got)) = pairs.find(|(wanted, got)| wanted != got) {
            line += &format!(", which {}", how_secrets_differ(wanted, got));
        }
    }
    line
}

fn own_keys<const N: usize>(maps: [&MetadataMap; N]) -> Vec<&HeaderName> {
    let is_own = |key: &&HeaderName| {
        let key = key.as_str();
        !HOP_KEYS.contains(&key) && !["user-agent", "grpc-timeout"].contains(&key)
    };
    let mut keys: Vec<_> =
        maps.into_iter().flat_map(|map| map.as_ref().keys()).filter(is_own).collect();
    keys.sort_by_key(|key| key.as_str());
    keys.dedup();
    keys
}

/// Drops the keys that tonic sets itself, so that a call is the same on every route. Returns `None` if
/// nothing is left.
pub(crate) fn without_reserved(metadata: MetadataMap) -> Option<Box<MetadataMap>> {
    if metadata.as_ref().is_empty() { None } else { own_entries(metadata) }
}

fn own_entries(mut metadata: MetadataMap) -> Option<Box<MetadataMap>> {
    if metadata.as_ref().keys().all(|key| RESERVED_KEYS.contains(&key.as_str())) {
        return None;
    }
    sanitize(&mut metadata);
    Some(Box::new(metadata))
}

/// Removes what tonic would not send.
pub(crate) fn sanitize(metadata: &mut MetadataMap) {
    remove(metadata.as_mut(), &RESERVED_KEYS);
}

/// Removes what hyper would not send: [`CONNECTION_KEYS`], and the keys that `connection` lists.
pub(crate) fn strip_connection_keys(metadata: &mut MetadataMap) {
    let headers = metadata.as_mut();
    if headers.is_empty() {
        return;
    }
    let lists: Vec<_> = headers.get_all("connection").iter().cloned().collect();
    for key in lists.iter().filter_map(|list| list.to_str().ok()).flat_map(|list| list.split(',')) {
        headers.remove(key.trim());
    }
    remove(headers, &CONNECTION_KEYS);
}

/// Prepares metadata to be passed between a mock and its delegate.
pub(crate) fn forwarded(mut metadata: MetadataMap) -> MetadataMap {
    sanitize(&mut metadata);
    remove(metadata.as_mut(), &HOP_KEYS);
    metadata
}

/// Each `Channel` appends tonic's name to the user agent, so a service behind a second one would see it
/// twice.
pub(crate) fn remove_tonics_user_agent(headers: &mut HeaderMap) {
    let Some(agent) = headers.get(USER_AGENT).and_then(|agent| agent.to_str().ok()) else { return };
    let (rest, last) = agent.rsplit_once(' ').unwrap_or(("", agent));
    if last.starts_with("tonic/") {
        match HeaderValue::from_str(rest) {
            Ok(rest) if !rest.is_empty() => headers.insert(USER_AGENT, rest),
            _ => headers.remove(USER_AGENT),
        };
    }
}

fn remove(headers: &mut HeaderMap, keys: &[&str]) {
    if !headers.is_empty() {
        for key in keys {
            headers.remove(*key);
        }
    }
}

/// Adds to the values that `metadata` has.
pub(crate) fn append(metadata: &mut MetadataMap, more: &MetadataMap) {
    if !more.is_empty() {
        for (key, value) in more.as_ref() {
            metadata.as_mut().append(key, value.clone());
        }
    }
}

/// What a relay passes back. It compresses as the service did, but perhaps not to the same length.
pub(crate) fn relayed(mut metadata: MetadataMap) -> MetadataMap {
    sanitize(&mut metadata);
    metadata.remove("content-length");
    metadata
}
