//! The typed set-up API, and the checks that it builds.

pub(crate) mod behaviour;
pub(crate) mod builder;
pub(crate) mod checks;
pub(crate) mod draft;
pub(crate) mod handlers;
pub(crate) mod interactive;
pub mod kind;
pub(crate) mod replies;
pub(crate) mod script;
