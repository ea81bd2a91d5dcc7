//! The life of one call: its messages both ways, its headers, its deadline and its end.
//!
//! A route [`open`]s a call and reads it through a [`Caller`]. The answer acts on it through an
//! [`Exchange`]. Neither keeps a state of its own: that is in `state`, which has the drawing.

mod caller;
mod client_error;
mod compression;
mod deadline;
mod driver;
mod exchange;
mod fault;
mod life;
mod message;
pub(crate) mod metadata;
mod method;
mod printing;
mod queue;
mod raw;
mod received;
mod review;
mod standing;
mod state;
mod streaming;
mod target;
mod upload;
mod work;

#[cfg(feature = "transport")]
pub(crate) use caller::Breaker;
pub(crate) use caller::{Caller, Whole};
#[cfg(feature = "transport")]
pub(crate) use client_error::{go_away_frame, os_error};
pub(crate) use compression::compressions;
pub(crate) use exchange::{Exchange, Inbox, Outbox};
pub use fault::Fault;
#[cfg(feature = "transport")]
pub(crate) use fault::{BY_THE_SWEEP, cut_status};
pub(crate) use fault::{CUT, Event};
pub(crate) use message::{
    BoxFuture, Boxed, MessageStream, Payload, WireMessage, into_typed, success, typed, wrong_type,
};
pub use method::{Codec, Method, decode, erase_codec};
pub(crate) use method::{ErasedCodec, Kind, Types};
pub(crate) use printing::printed;
pub(crate) use raw::Raw;
pub(crate) use received::{Arrival, Received};
pub(crate) use state::{CLIENT_WINDOW, Head, Owed};
pub(crate) use streaming::{Item, Items, typed_streaming};
pub use streaming::{streaming, streaming_from};
pub(crate) use target::{Target, is_reported};
pub(crate) use upload::TooLarge;
pub(crate) use work::{Requests, open};
