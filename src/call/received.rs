//! What a client sent, as the matchers and the history see it.

use std::any::{Any, TypeId};
use std::sync::{LazyLock, Mutex, OnceLock};
use std::time::Duration;

use tonic::metadata::MetadataMap;

use super::deadline::timeout_of;
use super::message::{Boxed, Payload, Shared, rust_type, typed, wrong_type};
use super::metadata;
use crate::engine::{self, lock};

#[allow(missing_debug_implementations, reason = "unnameable outside the crate")]
pub struct Received {
    /// Boxed, since most calls have none and the history keeps thousands.
    metadata: Option<Box<MetadataMap>>,
    input: Input,
}

enum Input {
    One(Boxed),
    /// What the history had room for.
    Underway(Mutex<Vec<Shared>>),
    Collected(Box<Collected>),
}

/// An upload that has ended, and that a matcher or a closure needs whole.
struct Collected {
    messages: Vec<Shared>,
    /// False if the client gave up before it had closed its stream.
    is_complete: bool,
    typed: OnceLock<Box<dyn Any + Send + Sync>>,
}

/// How much of a request the matchers can see.
pub(crate) enum Arrival {
    Whole,
    Underway,
    BrokenOff { messages: usize },
}

impl Received {
    pub(super) fn single(metadata: MetadataMap, message: Boxed) -> Self {
        Self { metadata: metadata::without_reserved(metadata), input: Input::One(message) }
    }

    pub(super) fn stream(metadata: MetadataMap) -> Self {
        let input = Input::Underway(Mutex::default());
        Self { metadata: metadata::without_reserved(metadata), input }
    }

    pub(super) fn with_upload(&self, messages: Vec<Shared>, is_complete: bool) -> Self {
        let upload = Collected { messages, is_complete, typed: OnceLock::new() };
        Self { metadata: self.metadata.clone(), input: Input::Collected(Box::new(upload)) }
    }

    pub(super) fn record(&self, message: Shared) {
        if let Input::Underway(recorded) = &self.input {
            lock(recorded).push(message);
        }
    }

    pub(crate) fn of(call: &dyn engine::Call) -> &Self {
        (call as &dyn Any).downcast_ref().unwrap_or_else(|| wrong_type())
    }

    pub(crate) fn metadata(&self) -> &MetadataMap {
        static NONE: LazyLock<MetadataMap> = LazyLock::new(MetadataMap::new);
        self.metadata.as_deref().unwrap_or(&NONE)
    }

    pub(crate) fn timeout(&self) -> Option<Duration> {
        timeout_of(self.metadata.as_deref()?)
    }

    pub(crate) fn arrival(&self) -> Arrival {
        match &self.input {
            Input::Underway(_) => Arrival::Underway,
            Input::Collected(upload) if !upload.is_complete => {
                Arrival::BrokenOff { messages: upload.messages.len() }
            }
            Input::One(_) | Input::Collected(_) => Arrival::Whole,
        }
    }

    pub(super) fn is_underway(&self) -> bool {
        matches!(self.input, Input::Underway(_))
    }

    pub(crate) fn message<T: 'static>(&self) -> &T {
        match &self.input {
            Input::One(message) => typed(&**message),
            _ => wrong_type(),
        }
    }

    pub(crate) fn messages_so_far<T: Clone + 'static>(&self) -> Vec<T> {
        match &self.input {
            Input::One(_) => wrong_type(),
            Input::Underway(recorded) => cloned(&lock(recorded)),
            Input::Collected(upload) => cloned(&upload.messages),
        }
    }

    /// Whether it is one `T`, or a stream of them that has ended.
    pub(crate) fn is_whole<T: 'static>(&self, is_stream: bool) -> bool {
        let is_of_type = |message: &&dyn Payload| rust_type(*message) == TypeId::of::<T>();
        let has_shape = match &self.input {
            Input::One(_) => !is_stream,
            Input::Underway(_) => false,
            Input::Collected(_) => is_stream,
        };
        has_shape && self.look(|messages| messages.first().is_some_and(is_of_type))
    }

    pub(super) fn is_stream(&self) -> bool {
        !matches!(self.input, Input::One(_))
    }

    /// Shows the messages so far to `look`.
    pub(super) fn look<T>(&self, look: impl FnOnce(&[&dyn Payload]) -> T) -> T {
        let messages = match &self.input {
            Input::One(message) => return look(&[&**message]),
            Input::Underway(recorded) => lock(recorded).clone(),
            Input::Collected(upload) => upload.messages.clone(),
        };
        look(&Vec::from_iter(messages.iter().map(|message| &**message)))
    }

    /// Only for a call whose upload has been collected.
    pub(crate) fn whole_upload<T: Clone + Send + Sync + 'static>(&self) -> &Vec<T> {
        let Input::Collected(upload) = &self.input else { wrong_type() };
        let typed = upload.typed.get_or_init(|| Box::new(cloned::<T>(&upload.messages)));
        typed.downcast_ref().unwrap_or_else(|| wrong_type())
    }
}

fn cloned<T: Clone + 'static>(messages: &[Shared]) -> Vec<T> {
    messages.iter().map(|message| typed::<T>(&**message).clone()).collect()
}
