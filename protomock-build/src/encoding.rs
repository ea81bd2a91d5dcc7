//! Reads text however an editor saved it.

use std::{fs, io, path::Path};

use crate::error::cannot;

/// Windows-1252 from 0x80 to 0x9f, where it differs from Latin-1. A library for this would add six
/// crates to every user's build.
const WINDOWS_1252: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

/// Reads a UTF-8, UTF-16 or Latin-1 file as text with `\n` line ends and no byte order mark.
pub fn read_text(path: &Path) -> io::Result<String> {
    let bytes = fs::read(path).map_err(|cause| cannot("read", path, cause))?;
    Ok(with_unix_line_ends(&decode(&bytes)))
}

pub(crate) fn with_unix_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn decode(bytes: &[u8]) -> String {
    // A proto starts with an ASCII character, so unmarked UTF-16 shows as a zero byte beside it.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => from_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => from_utf16(bytes, u16::from_be_bytes),
        _ => from_single_bytes(bytes),
    };
    text.strip_prefix('\u{feff}').unwrap_or(&text).to_owned()
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units = bytes.chunks(2).map(|pair| pair.try_into().map_or(0xfffd, unit));
    String::from_utf16_lossy(&Vec::from_iter(units))
}

/// Piece by piece, since a UTF-8 file may hold one comment pasted from a Latin-1 editor.
fn from_single_bytes(bytes: &[u8]) -> String {
    let western =
        |byte: &u8| WINDOWS_1252.chars().nth(usize::from(byte & 0x7f)).unwrap_or(char::from(*byte));
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(western));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn reads_windows_1252_at_the_edges_of_its_table() {
        assert_eq!(decode(b"\x80 \x93a\x94 \x9f \xa0 \xe9 \xff"), "€ “a” Ÿ \u{a0} é ÿ");
    }

    #[test]
    fn reads_utf16_with_a_surrogate_pair_and_marks_a_stray_byte() {
        assert_eq!(decode(b"\xff\xfea\0\x3d\xd8\0\xde"), "a😀");
        assert_eq!(decode(b"\0a\xd8\x3d\xde\0!"), "a😀\u{fffd}");
    }
}
