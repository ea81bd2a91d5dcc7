//! Matchers that compare a whole message with an expected one, and so can share work.

use std::any::Any;

use crate::compare::{Canonical, Hashing};

/// With its type erased. No other crate can name it.
pub trait Exact {
    /// `canonical` keeps the tree of `message` for other matchers.
    fn accepts(&self, message: &dyn Any, canonical: &Canonical) -> bool;

    /// What each message that it accepts hashes to.
    fn hash(&self) -> Option<(Hashing, u64)>;
}
