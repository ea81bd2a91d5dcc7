//! The typed set-up API, and the checks that it builds.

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
pub(crate) use draft::{Draft, or_refuse};
pub use interactive::{Interactive, OpenCall};
pub use listed::Replies;
pub use script::Script;
