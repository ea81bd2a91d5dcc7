//! One call that a mock received.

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
pub struct Call {
    /// Boxed, since most calls have none and the history keeps thousands.
    metadata: Option<Box<MetadataMap>>,
    input: Input,
}

enum Input {
    One(Boxed),
    Stream(Box<Streamed>),
}

#[derive(Default)]
pub(crate) struct Streamed {
    /// What the history had room for.
    pub recorded: Mutex<Vec<Shared>>,
    /// Set at the end of an upload that a matcher or a closure needs whole.
    pub collected: OnceLock<Collected>,
    typed: OnceLock<Box<dyn Any + Send + Sync>>,
}

pub(crate) struct Collected {
    pub messages: Vec<Shared>,
    /// False if the client gave up before it had closed its stream.
    pub is_complete: bool,
}

impl Call {
    #[inline]
    pub(crate) fn single(metadata: MetadataMap, message: Boxed) -> Self {
        Self { metadata: metadata::without_reserved(metadata), input: Input::One(message) }
    }

    pub(crate) fn stream(metadata: MetadataMap) -> Self {
        Self {
            metadata: metadata::without_reserved(metadata),
            input: Input::Stream(Box::default()),
        }
    }

    pub(crate) fn metadata(&self) -> &MetadataMap {
        static NONE: LazyLock<MetadataMap> = LazyLock::new(MetadataMap::new);
        self.metadata.as_deref().unwrap_or(&NONE)
    }

    pub(crate) fn timeout(&self) -> Option<Duration> {
        timeout_of(self.metadata.as_deref()?)
    }

    #[inline]
    pub(crate) fn of(call: &dyn engine::Call) -> &Self {
        (call as &dyn Any).downcast_ref().unwrap_or_else(|| wrong_type())
    }

    pub(crate) fn message<T: 'static>(&self) -> &T {
        match &self.input {
            Input::One(message) => typed(&**message),
            Input::Stream(_) => wrong_type(),
        }
    }

    pub(crate) fn streamed(&self) -> Option<&Streamed> {
        match &self.input {
            Input::One(_) => None,
            Input::Stream(streamed) => Some(streamed),
        }
    }

    pub(crate) fn messages_so_far<T: Clone + 'static>(&self) -> Vec<T> {
        self.streamed().map(|streamed| cloned(&lock(&streamed.recorded))).unwrap_or_default()
    }

    /// Only for a call whose upload has been collected.
    pub(crate) fn whole_upload<T: Clone + Send + Sync + 'static>(&self) -> &Vec<T> {
        let typed = self.streamed().and_then(|streamed| {
            let messages = &streamed.collected.get()?.messages;
            streamed.typed.get_or_init(|| Box::new(cloned::<T>(messages))).downcast_ref()
        });
        typed.unwrap_or_else(|| wrong_type())
    }
}

fn cloned<T: Clone + 'static>(messages: &[Shared]) -> Vec<T> {
    messages.iter().map(|message| typed::<T>(&**message).clone()).collect()
}

pub(crate) fn printed(message: &dyn Payload) -> String {
    let rust_type: TypeId = (message as &dyn Any).type_id();
    encoded_message(schema_of(rust_type).as_deref(), message.encoded())
}

impl engine::Call for Call {
    fn describe(&self) -> Vec<String> {
        let mut lines = Vec::new();
        match (&self.input, self.streamed().and_then(|streamed| streamed.collected.get())) {
            (Input::One(message), _) => lines.push(format!("request: {}", printed(&**message))),
            (Input::Stream(_), None) => lines.push("request: a stream".to_owned()),
            (Input::Stream(_), Some(Collected { messages, .. })) => {
                lines.push(format!("request: {}", counted(messages.len(), "message")));
                let shown = messages.iter().take(SHOWN_MESSAGES).enumerate();
                lines.extend(
                    shown.map(|(index, message)| format!("  {index}: {}", printed(&**message))),
                );
            }
        }
        lines.extend(
            metadata::printed(self.metadata()).map(|entries| format!("metadata: {entries}")),
        );
        lines
    }
}
