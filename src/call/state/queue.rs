//! One direction of a call, with back-pressure by size like an HTTP/2 window.

use std::collections::VecDeque;

use crate::call::message::payload::Payload;

/// What `message` takes of a window: its encoding, and gRPC's prefix.
pub(in crate::call) fn wire_size(message: &dyn Payload) -> usize {
    message.size() + 5
}

pub(in crate::call) struct Queue<M> {
    messages: VecDeque<(M, usize)>,
    used: usize,
    pub window: usize,
}

impl<M> Queue<M> {
    pub fn new(window: usize) -> Self {
        Self { messages: VecDeque::new(), used: 0, window }
    }

    /// Whether another message fits. Any free byte will do, so that a message larger than the window
    /// passes.
    pub fn has_room(&self) -> bool {
        self.used < self.window
    }

    pub fn push(&mut self, message: M, size: usize) {
        self.used += size;
        self.messages.push_back((message, size));
    }

    pub fn pop(&mut self) -> Option<M> {
        let (message, size) = self.messages.pop_front()?;
        self.used -= size;
        Some(message)
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.window);
    }

    /// The bytes that its messages take of the window.
    pub fn size(&self) -> usize {
        self.used
    }

    pub fn len(&self) -> usize {
        self.messages.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &M> {
        self.messages.iter().map(|(message, _)| message)
    }
}
