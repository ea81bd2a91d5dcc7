//! The ways in which a call can break without a status from the server.
//!
//! `kinds` has the public `Fault`. A fault travels through the mock as the source of a `Status`. The
//! HTTP/2 server makes it really happen, and on the routes with no connection `client_error` builds the
//! error that a tonic client would have got.

pub(super) mod client_error;
pub(super) mod kinds;
