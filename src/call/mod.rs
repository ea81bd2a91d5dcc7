//! The life of one call: its messages both ways, its headers, its deadline and its end.
//!
//! A route [`open`]s a call and reads it through a [`Caller`]. The answer acts on it through an
//! [`Exchange`]. Neither keeps a state of its own: that is in `state`, which has the drawing.

mod caller;
mod driver;
mod exchange;
mod fault;
mod message;
mod request_reader;
mod server;
mod state;
mod streaming;

#[cfg(feature = "transport")]
pub(crate) use caller::CutHandle;
pub(crate) use caller::{Caller, UnaryResponse};
pub(crate) use exchange::{Exchange, Inbox, Outbox};
#[cfg(feature = "transport")]
pub(crate) use fault::client_error::{go_away_frame, os_error};
pub use fault::kinds::Fault;
#[cfg(feature = "transport")]
pub(crate) use fault::kinds::{BY_THE_SWEEP, cut_status};
pub(crate) use fault::kinds::{CUT, FaultKind};
pub(crate) use message::codec::{Raw, compressions};
pub(crate) use message::metadata;
pub use message::method::{Codec, Method, decode, erase_codec};
pub(crate) use message::method::{ErasedCodec, Kind, Types};
pub(crate) use message::payload::{
    BoxFuture, Boxed, MessageStream, Payload, WireMessage, into_typed, success, typed, wrong_type,
};
pub(crate) use message::received::{Arrival, Received, printed};
pub(crate) use request_reader::TooLarge;
pub(crate) use server::{Requests, open};
pub(crate) use state::machine::{CLIENT_WINDOW, PendingCheck, ResponseHead};
pub(crate) use state::target::{Target, is_reported};
pub(crate) use streaming::{Item, Items, typed_streaming};
pub use streaming::{streaming, streaming_from};
