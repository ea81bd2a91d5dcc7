//! One call, from its first message to its end, with no types and no HTTP.
//!
//! A route calls [`open`], and reads the response through a [`Caller`]. The mock's answer reads
//! requests and sends replies through an [`Exchange`]. Both are handles on one `SharedCall`, whose
//! state machine is drawn in `state::machine`. `message` has what travels in a call, and `fault` what
//! can break one.
//!
//! # Who polls a call
//!
//! All that a server does for a call is one future, the *server task*, which `server` builds. It reads
//! the request stream, keeps the deadline and polls the answer. It rests in a slot of the `SharedCall`,
//! and whoever takes it out may poll it (see `driver`):
//!
//! - The thread that opens the call polls it at once. A call with a ready answer so needs no runtime.
//! - The client polls it while it waits for the response, so a call works on a thread whose runtime is
//!   blocked.
//! - A spawned task polls it while the client does not, since a real server goes on meanwhile.
//! - The controller polls it when it verifies, so that a verdict does not depend on the scheduler.
//!
//! # Locks
//!
//! Each call has one lock, and the controller has another. Neither is taken while the other is held:
//! each side copies what it needs and releases its own lock first. The server task is polled with no
//! lock held, and so are the test's closures and all wakers, since any of them may call a mock.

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
pub(crate) use fault::kinds::FaultKind;
#[cfg(feature = "transport")]
pub(crate) use fault::kinds::cut_status;
pub(crate) use message::codec::{Raw, compressions};
pub(crate) use message::marker::Marker;
pub(crate) use message::metadata;
pub use message::method::{Codec, Method, decode, erase_codec};
pub(crate) use message::method::{ErasedCodec, Kind, Types};
pub(crate) use message::payload::{
    BoxFuture, Boxed, MessageStream, Payload, WireMessage, into_typed, success, typed, wrong_type,
};
pub(crate) use message::received::{Arrival, Received, printed};
pub(crate) use server::{RequestHead, Requests, open};
pub(crate) use state::machine::{CLIENT_WINDOW, Compression, PendingCheck, ResponseHead};
pub(crate) use state::target::Target;
pub(crate) use streaming::{Item, Items, typed_streaming};
pub use streaming::{streaming, streaming_from};
