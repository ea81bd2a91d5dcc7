//! The typed API with which a test sets up an expectation.
//!
//! `builder` takes the conditions, and `replies`, `handlers`, `script` and `interactive` take the
//! reply; `kind` decides which of their methods an RPC has. Each method only erases its argument's type
//! and hands it to the `draft`, so that little is compiled for each RPC. A reply turns the draft into a
//! `behaviour`: the `checks` and a responder, which the engine holds as one rule.

mod behaviour;
mod builder;
mod checks;
mod draft;
pub(crate) mod handlers;
mod interactive;
pub mod kind;
mod listed;
mod replies;
mod requirement;
mod script;

pub(crate) use behaviour::Behaviour;
pub use builder::ExpectationBuilder;
pub(crate) use checks::{Check, FirstCheck};
pub(crate) use draft::{Draft, or_panic};
pub use interactive::{Interactive, OpenCall};
pub use listed::Replies;
pub use script::Script;
