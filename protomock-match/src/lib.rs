#![doc = include_str!("../README.md")]

mod comparison;
mod format;
#[warn(missing_docs)]
mod matcher;
mod options;
mod print;
mod schema;
mod secrecy;
mod text;
mod tree;
mod walk;

pub use matcher::{
    Matcher, ProtoEq, ProtoMessage, each, field, from_json, from_text, in_any_order, len, messages,
    proto_eq, proto_json, proto_text, satisfies, show_got, show_wanted,
};
pub use predicates::prelude::{Predicate, PredicateBooleanExt, PredicateBoxExt, predicate};
pub use print::findings::Difference;
pub use schema::descriptor_set::{register_descriptors, register_type};

/// What protomock and the macros need. It is no part of the API, and protomock pins this crate's version.
#[doc(hidden)]
pub mod __private {
    pub use linkme;

    pub use crate::comparison::canonical::{Canonical, Hashing};
    pub use crate::comparison::expected::Comparison;
    pub use crate::comparison::selection::{FieldValue, Selected, Selection, text_fields};
    pub use crate::format::outline::inside_braces;
    pub use crate::format::parse::parse_text;
    pub use crate::format::write::to_text;
    pub use crate::matcher::{
        AsGiven, AsMessage, BehindAReference, Exact, Expected, Explanation, Secrecy, Subject,
        assert_that, describe, explain, panic_if_flawed,
    };
    pub use crate::options::type_rule::{TypeLookup, look_up_type};
    pub use crate::print::excerpt::{bytes as render_bytes, text as render_text};
    pub use crate::print::findings::ENOUGH;
    pub use crate::print::render::{REDACTED, encoded_message};
    pub use crate::schema::descriptor_set::{RustType, Streams, introduce_rpc};
    pub use crate::schema::generated::{NearbyMessage, PROTOMOCK_SCHEMAS, Schema};
    pub use crate::schema::registry::{TypeKey, descriptor_of, no_schema, schema_of};
    pub use crate::secrecy::{Entered, SecretNames, how_secrets_differ};
    pub use crate::text::{Site, counted, indented, is_proto_name, nearest, one_line};
}
