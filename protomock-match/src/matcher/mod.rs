//! The public matchers. Each is a [`Predicate`](predicates::Predicate), so it works in mockall's mocks
//! too.
//!
//! `proto_eq` and its `options` are typed wrappers around a comparison; `field`, `len`, `elements` and
//! `satisfies` match parts of a message. A `Predicate` gives only a verdict, so each also attaches its
//! reasons through `explain`, where `assert` and the mocks find them.

mod assert;
mod elements;
#[allow(missing_docs, reason = "it is public only through `__private`")]
mod explain;
mod field;
mod fixture;
mod len;
mod options;
mod proto_eq;
mod satisfies;
mod show;
mod traits;

pub use assert::{AsGiven, AsMessage, BehindAReference, Expected, Subject, assert_that};
pub use elements::{each, in_any_order, messages};
pub use explain::{Explanation, Secrecy, describe, explain, panic_if_flawed};
pub use field::field;
pub use fixture::{from_json, from_text};
pub use len::len;
pub use proto_eq::{Exact, ProtoEq, proto_eq, proto_json, proto_text};
pub use satisfies::satisfies;
pub use show::{show_got, show_wanted};
pub use traits::{Matcher, ProtoMessage};
