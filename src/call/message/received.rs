//! What a client sent, as the matchers and the history see it.

use std::any::Any;
use std::sync::{LazyLock, Mutex, OnceLock};
use std::time::Duration;

use protomock_match::__private::{Canonical, Comparison, TypeKey, encoded_message};
use tonic::metadata::MetadataMap;

use super::deadline::timeout_of;
use super::metadata;
use super::payload::{Boxed, Payload, Shared, typed, wrong_type};
use crate::engine::{self, Call, lock};
use crate::text::{counted, indented};

#[allow(missing_debug_implementations, reason = "unnameable outside the crate")]
pub struct Received {
    /// Boxed, since most calls have none and the history keeps thousands.
    metadata: Option<Box<MetadataMap>>,
    input: Input,
    /// The tree of its one message, while the call is being chosen.
    pub(crate) canonical: Canonical,
}

enum Input {
    One(Boxed),
    Underway(Box<Underway>),
    Collected(Box<Collected>),
}

#[derive(Default)]
struct Underway {
    /// What the history had room for.
    recorded: Mutex<Vec<Shared>>,
    /// It is `None` if the stream has ended with no message.
    first: OnceLock<Option<Shared>>,
}

/// An upload that has ended, and that a matcher or a closure needs whole.
struct Collected {
    messages: Vec<Shared>,
    /// It is false if the client gave up before it had closed its stream.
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
    pub(in crate::call) fn single(metadata: MetadataMap, message: Boxed) -> Self {
        Self::new(metadata::without_reserved(metadata), Input::One(message))
    }

    pub(in crate::call) fn stream(metadata: MetadataMap) -> Self {
        Self::new(metadata::without_reserved(metadata), Input::Underway(Box::default()))
    }

    pub(in crate::call) fn with_upload(&self, messages: Vec<Shared>, is_complete: bool) -> Self {
        let upload = Collected { messages, is_complete, typed: OnceLock::new() };
        Self::new(self.metadata.clone(), Input::Collected(Box::new(upload)))
    }

    fn new(metadata: Option<Box<MetadataMap>>, input: Input) -> Self {
        Self { metadata, input, canonical: Canonical::default() }
    }

    pub(in crate::call) fn record(&self, message: Shared) {
        if let Input::Underway(upload) = &self.input {
            lock(&upload.recorded).push(message);
        }
    }

    /// Does nothing once the first message, or the lack of one, is known.
    pub(in crate::call) fn note_first(&self, message: Option<&Shared>) {
        if let Input::Underway(upload) = &self.input {
            upload.first.get_or_init(|| message.cloned());
        }
    }

    /// Returns `None` while that is not known, and then `Some(None)` for a stream with no message.
    pub(crate) fn first(&self) -> Option<Option<&dyn Payload>> {
        match &self.input {
            Input::One(message) => Some(Some(&**message)),
            Input::Underway(upload) => upload.first.get().map(Option::as_deref),
            Input::Collected(upload) => Some(upload.messages.first().map(|first| &**first)),
        }
    }

    /// Returns `None` for a stream.
    pub(crate) fn only_message(&self) -> Option<&dyn Payload> {
        self.first().flatten().filter(|_| !self.is_stream())
    }

    pub(crate) fn of(call: &dyn engine::Call) -> &Self {
        (call as &dyn Any).downcast_ref().unwrap_or_else(|| wrong_type())
    }

    pub(crate) fn metadata(&self) -> &MetadataMap {
        static NONE: LazyLock<MetadataMap> = LazyLock::new(MetadataMap::new);
        self.metadata.as_deref().unwrap_or(&NONE)
    }

    /// What its metadata and its one request, if it has one, add to the size of the history.
    pub(in crate::call) fn size(&self) -> usize {
        self.metadata.as_deref().map_or(0, metadata::size)
            + self.only_message().map_or(0, Payload::size)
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

    pub(in crate::call) fn is_underway(&self) -> bool {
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
            Input::Underway(upload) => cloned(&lock(&upload.recorded)),
            Input::Collected(upload) => cloned(&upload.messages),
        }
    }

    /// Whether it is known to be one `T`, or to begin a stream of them.
    pub(crate) fn is_of<T: 'static>(&self, is_stream: bool) -> bool {
        self.is_stream() == is_stream
            && self.first().flatten().map(Payload::rust_type) == Some(TypeKey::of::<T>())
    }

    pub(crate) fn is_stream(&self) -> bool {
        !matches!(self.input, Input::One(_))
    }

    /// Shows the messages so far to `look`.
    pub(crate) fn look<T>(&self, look: impl FnOnce(&[&dyn Payload]) -> T) -> T {
        let messages = match &self.input {
            Input::One(message) => return look(&[&**message]),
            Input::Underway(upload) => lock(&upload.recorded).clone(),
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

/// How many messages of an upload a report shows.
const SHOWN_MESSAGES: usize = 3;
/// How many differences between two calls it shows.
const SHOWN_DIFFERENCES: usize = 5;

pub(crate) fn printed(message: &dyn Payload) -> String {
    encoded_message(message.rust_type(), message.encoded())
}

impl Call for Received {
    fn describe(&self) -> Vec<String> {
        let mut lines = self.look(|messages| match messages {
            [message] if !self.is_stream() => vec![format!("request: {}", printed(*message))],
            [] if self.is_underway() => vec!["request: a stream".to_owned()],
            _ => listed(messages, if self.is_underway() { " so far" } else { "" }),
        });
        lines.extend(
            metadata::printed(self.metadata()).map(|entries| format!("metadata: {entries}")),
        );
        lines
    }

    fn contrast(&self, earlier: &dyn Call) -> Vec<String> {
        let earlier = Received::of(earlier);
        let mut lines = metadata::contrast(earlier.metadata(), self.metadata());
        earlier.look(|theirs| {
            self.look(|own| {
                let pairs = theirs.iter().zip(own).enumerate();
                let differences = pairs.flat_map(|(index, (theirs, own))| {
                    let place = self.is_stream().then(|| format!("message {index}: "));
                    let place = place.unwrap_or_default();
                    differences(*theirs, *own).into_iter().map(move |line| format!("{place}{line}"))
                });
                lines.extend(differences.take(SHOWN_DIFFERENCES));
            });
        });
        lines
    }
}

fn differences(one: &dyn Payload, other: &dyn Payload) -> Vec<String> {
    let comparison = Comparison::untyped(one.rust_type());
    let one = one.encoded();
    let other = other.encoded();
    if one == other {
        return Vec::new();
    }
    comparison.findings(&|| one.clone(), &|| other.clone(), SHOWN_DIFFERENCES).lines()
}

fn listed(messages: &[&dyn Payload], remark: &str) -> Vec<String> {
    let heading = format!("request: {}{remark}", counted(messages.len(), "message"));
    let shown = messages.iter().take(SHOWN_MESSAGES).enumerate();
    let shown = shown.map(|(index, message)| format!("{index}: {}", printed(*message)));
    [heading].into_iter().chain(indented(shown)).collect()
}
