//! Text for reports, and text as people save it in files.

pub(crate) use protomock_match::__private::{
    Site, counted, indented, is_proto_name, nearest, one_line,
};

/// A text of several lines on one.
pub(crate) fn flattened(text: &str) -> String {
    one_line(&Vec::from_iter(text.lines().map(str::trim)).join(" "))
}

/// The service and the method in a path such as `/shop.Shop/Place`, whose first slash is optional.
pub(crate) fn split_rpc_path(path: &str) -> Option<(&str, &str)> {
    let names = path.strip_prefix('/').unwrap_or(path).split_once('/');
    names
        .filter(|(service, rpc)| is_proto_name(service) && is_proto_name(rpc) && !rpc.contains('.'))
}

/// The name of a service, or of an RPC as `service/method`, without what may stand before it.
///
/// # Panics
/// If `text` is neither.
#[track_caller]
pub(crate) fn service_or_rpc_name(text: &str) -> &str {
    let name = text.trim_start_matches(['/', '.']);
    assert!(
        is_proto_name(name) || split_rpc_path(name).is_some(),
        "{name:?} is not a service or an RPC; write a full name such as \
         \"grpc.health.v1.Health\", or a path such as \"/grpc.health.v1.Health/Check\""
    );
    name
}

/// Text as people save it: in UTF-8 or UTF-16, with or without a byte order mark, with any line ends.
/// Fails with the line at which it is neither.
pub(crate) fn decoded(bytes: &[u8]) -> Result<String, usize> {
    // Without a mark, UTF-16 shows as a zero byte beside the first character.
    let unit: Option<fn([u8; 2]) -> u16> = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(u16::from_be_bytes),
        _ => None,
    };
    let mut text = String::new();
    let is_whole = match unit {
        Some(unit) => {
            let (pairs, rest) = bytes.as_chunks();
            let mut characters = char::decode_utf16(pairs.iter().copied().map(unit));
            characters.all(|c| c.map(|c| text.push(c)).is_ok()) && rest.is_empty()
        }
        None => {
            text.extend(bytes.utf8_chunks().next().map(|chunk| chunk.valid()));
            text.len() == bytes.len()
        }
    };
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    if is_whole { Ok(text) } else { Err(text.split('\n').count()) }
}
