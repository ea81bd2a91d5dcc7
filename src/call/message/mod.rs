//! What travels in a call.
//!
//! `method` describes an RPC, with the `codec` of its messages. `payload` erases the types of those, so
//! that the code behind all mocks is compiled once. `received` holds what a client has sent, for
//! matchers and the history. `metadata` and `deadline` treat headers as tonic does. `marker` says what a
//! status of our own stands for.

pub(super) mod codec;
pub(super) mod deadline;
pub(super) mod marker;
pub(crate) mod metadata;
pub(super) mod method;
pub(super) mod payload;
pub(super) mod received;
