//! The last messages of a conversation, for a report.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crate::call::{Payload, printed};
use crate::engine::lock;
use crate::text::indented;

const KEPT: usize = 4;

#[derive(Clone, Copy)]
pub(super) enum Sender {
    Client,
    Mock,
}

type Said = (Sender, Arc<dyn Payload>);

#[derive(Clone, Default)]
pub(super) struct Transcript(Arc<Mutex<VecDeque<Said>>>);

impl Transcript {
    pub fn add(&self, sender: Sender, message: Arc<dyn Payload>) {
        let mut messages = lock(&self.0);
        if messages.len() == KEPT {
            messages.pop_front();
        }
        messages.push_back((sender, message));
    }

    /// It is empty if nothing has been said.
    pub fn lines(&self) -> Vec<String> {
        let print = |(sender, message): &Said| match sender {
            Sender::Client => format!("client: {}", printed(&**message)),
            Sender::Mock => format!("mock: {}", printed(&**message)),
        };
        let messages = indented(lock(&self.0).iter().map(print));
        let heading = (!messages.is_empty()).then(|| "the last messages before that:".to_owned());
        heading.into_iter().chain(messages).collect()
    }
}
