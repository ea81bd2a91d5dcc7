//! The one place where a sweep takes part in serving: it is asked at each step of each connection and
//! call whether an outage strikes there. It sees gRPC's frames, and no protobuf.

use std::io;
use std::panic::{AssertUnwindSafe, RefUnwindSafe};
use std::sync::{Arc, Weak};

use prost::bytes::Bytes;
use tonic::Code;

use crate::call::FaultKind;
use crate::engine::Core;

/// It is `RefUnwindSafe` so that a `MockServer`, which holds one, can be passed to `catch_unwind`.
pub(crate) trait Hook: Send + Sync + RefUnwindSafe {
    /// The test has made a server, or a channel with a server of its own.
    fn server(&self, server: Weak<dyn Server>);

    /// Whether a server may open a socket.
    fn listen(&self) -> io::Result<()>;

    fn connect(self: Arc<Self>) -> Admission;

    /// `streams_replies` is `None` for an RPC that has no mock.
    fn call(self: Arc<Self>, path: &str, streams_replies: Option<bool>) -> Arc<dyn CallHook>;
}

pub(crate) trait CallHook: Send + Sync {
    /// `step` is about to happen, unless this returns what happens in its place.
    fn before(&self, step: Step) -> Option<Disruption>;

    /// The server's status has been sent.
    fn ended(&self, code: Code);
}

/// Makes `hook` that of all servers of the controller.
pub(crate) fn set_hook(core: &Core, hook: Arc<dyn Hook>) {
    core.sweep_hook.get_or_init(|| AssertUnwindSafe(Box::new(hook)));
}

pub(super) fn hook_of(core: &Core) -> Option<Arc<dyn Hook>> {
    core.sweep_hook.get()?.downcast_ref().cloned()
}

/// What becomes of a new connection.
pub(crate) enum Admission {
    Accept,
    Refuse,
    /// It gets a GOAWAY before its first call. The text names the cause.
    GoAway(Arc<str>),
}

/// One step of a call. Messages count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Step {
    /// The server gets the call.
    Start,
    Request(usize),
    Headers,
    Reply(usize),
    Status,
}

/// What ends a stream in the server's place.
#[derive(Clone)]
pub(crate) enum Disruption {
    Fault(FaultKind),
    Status(tonic::Status),
    /// Nothing more is sent.
    Silence,
}

/// What a hook can do to a whole server.
pub(crate) trait Server: Send + Sync {
    /// Cuts its connections and refuses new ones. False if it was stopped already.
    fn stop(&self, cause: &str) -> bool;

    fn start(&self) -> io::Result<()>;
}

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
    /// Takes from `data` all that belongs to one message. Gives that message's number if it is new.
    pub fn split(&mut self, data: &mut Bytes) -> (Option<usize>, Bytes) {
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
        (is_new.then_some(self.begun), data.split_to(of_prefix + of_content))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_found_wherever_frames_divide_them() {
        let stream = b"\0\0\0\0\x02ab\0\0\0\0\0\0\0\0\0\x01c";
        for frame_size in 1..=stream.len() {
            let (mut boundaries, mut starts, mut offset) =
                (MessageBoundaries::default(), Vec::new(), 0);
            for mut frame in stream.chunks(frame_size).map(Bytes::copy_from_slice) {
                while !frame.is_empty() {
                    let (number, piece) = boundaries.split(&mut frame);
                    starts.extend(number.map(|number| (number, offset)));
                    offset += piece.len();
                }
            }
            assert_eq!(starts, [(1, 0), (2, 7), (3, 12)], "frames of {frame_size}");
        }
    }
}
