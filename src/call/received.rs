//! What a client sent, as the matchers and the history see it.

use std::any::{Any, TypeId};
use std::sync::{LazyLock, Mutex, OnceLock};
use std::time::Duration;

use tonic::metadata::MetadataMap;

use super::deadline::timeout_of;
use super::message::{Boxed, Payload, Shared, typed, wrong_type};
use super::metadata;
use crate::compare::{encoded_message, schema_of};
use crate::engine::{self, lock};
use crate::text::counted;

/// How many messages of an upload a report shows.
const SHOWN_MESSAGES: usize = 3;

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

pub(crate) fn printed(message: &dyn Payload) -> String {
    let rust_type: TypeId = (message as &dyn Any).type_id();
    encoded_message(schema_of(rust_type).as_deref(), message.encoded())
}

impl engine::Call for Received {
    fn describe(&self) -> Vec<String> {
        let mut lines = match &self.input {
            Input::One(message) => vec![format!("request: {}", printed(&**message))],
            Input::Underway(recorded) => match &lock(recorded)[..] {
                [] => vec!["request: a stream".to_owned()],
                messages => listed(messages, " so far"),
            },
            Input::Collected(upload) => listed(&upload.messages, ""),
        };
        lines.extend(
            metadata::printed(self.metadata()).map(|entries| format!("metadata: {entries}")),
        );
        lines
    }
}

fn listed(messages: &[Shared], remark: &str) -> Vec<String> {
    let heading = format!("request: {}{remark}", counted(messages.len(), "message"));
    let shown = messages.iter().take(SHOWN_MESSAGES).enumerate();
    let shown = shown.map(|(index, message)| format!("  {index}: {}", printed(&**message)));
    [heading].into_iter().chain(shown).collect()
}
