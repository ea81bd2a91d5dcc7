//! Finds where a message is nested too deeply to decode, which the decoder's error does not say.

use prost_reflect::{DynamicMessage, Kind, MessageDescriptor, ReflectMessage};

/// prost's recursion limit.
pub(super) const MAX_DEPTH: usize = 100;

/// The path of a message below [`MAX_DEPTH`], without indices or keys.
pub(super) fn too_deep_at(descriptor: &MessageDescriptor, bytes: &[u8]) -> Option<String> {
    let mut names = descend(descriptor, bytes, 0)?;
    names.reverse();
    Some(names.join("."))
}

fn descend(descriptor: &MessageDescriptor, bytes: &[u8], depth: usize) -> Option<Vec<String>> {
    if depth > MAX_DEPTH {
        return Some(Vec::new());
    }
    // Read as `Empty`, every field is unknown, and the decoder goes one level down only.
    let level = DynamicMessage::decode(().descriptor(), bytes).ok()?;
    level.unknown_fields().find_map(|unknown| {
        let field = descriptor.get_field(unknown.number()).filter(|field| !field.is_group())?;
        let Kind::Message(inner) = field.kind() else { return None };
        let mut encoded = Vec::new();
        unknown.encode(&mut encoded);
        let mut content = encoded.as_slice();
        for _varint in ["tag", "length"] {
            prost::decode_length_delimiter(&mut content).ok()?;
        }
        let mut names = descend(&inner, content, depth + 1)?;
        if !descriptor.is_map_entry() {
            names.push(field.name().to_owned());
        }
        Some(names)
    })
}
