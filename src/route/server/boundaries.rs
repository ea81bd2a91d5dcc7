//! Finds gRPC's messages in the data of a stream, without decoding them.

use prost::bytes::{Buf, Bytes};

/// The flag for compression, and the length.
const PREFIX_LENGTH: usize = 5;

/// Finds where the messages begin in one direction of a stream.
#[derive(Default)]
pub(super) struct MessageBoundaries {
    begun: usize,
    /// What has come of the present message's prefix.
    prefix: Vec<u8>,
    /// What is still to come of its content.
    remaining: usize,
}

impl MessageBoundaries {
    /// Removes from `data` all that belongs to one message. Returns that message's number if it is new.
    pub fn skip_message(&mut self, data: &mut Bytes) -> Option<usize> {
        let is_new = self.prefix.is_empty() && !data.is_empty();
        self.begun += usize::from(is_new);
        let of_prefix = data.len().min(PREFIX_LENGTH - self.prefix.len());
        self.prefix.extend(&data[..of_prefix]);
        if let [_, a, b, c, d] = self.prefix[..]
            && of_prefix > 0
        {
            self.remaining = u32::from_be_bytes([a, b, c, d]) as usize;
        }
        let of_content = self.remaining.min(data.len() - of_prefix);
        self.remaining -= of_content;
        if self.prefix.len() == PREFIX_LENGTH && self.remaining == 0 {
            self.prefix.clear();
        }
        data.advance(of_prefix + of_content);
        is_new.then_some(self.begun)
    }

    /// Whether a message has begun and not yet ended.
    pub fn is_inside_a_message(&self) -> bool {
        !self.prefix.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_found_wherever_frames_divide_them() {
        let stream = b"\0\0\0\0\x02ab\0\0\0\0\0\0\0\0\0\x01c";
        for frame_size in 1..=stream.len() {
            let mut boundaries = MessageBoundaries::default();
            let mut starts = Vec::new();
            let mut offset = 0;
            for mut frame in stream.chunks(frame_size).map(Bytes::copy_from_slice) {
                while !frame.is_empty() {
                    let length = frame.len();
                    if let Some(number) = boundaries.skip_message(&mut frame) {
                        starts.push((number, offset));
                    }
                    offset += length - frame.len();
                }
            }
            assert_eq!(starts, [(1, 0), (2, 7), (3, 12)], "frames of {frame_size}");
        }
    }
}
