//! The public matchers. Each is a [`Predicate`](predicates::Predicate), so it works in mockall's mocks too.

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

pub use assert::{AsMessage, Expected, assert_that};
pub use elements::{each, in_any_order, messages};
pub use explain::{Explanation, Secrecy, describe, explain, refuse_if_flawed};
pub use field::field;
pub use fixture::{from_json, from_text};
pub use len::len;
pub use proto_eq::{Exact, ProtoEq, proto_eq, proto_json, proto_text};
pub use satisfies::satisfies;
pub use show::{show_got, show_wanted};
pub use traits::{Matcher, ProtoMessage};
