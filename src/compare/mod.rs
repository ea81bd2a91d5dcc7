//! Compares protobuf messages by their schemas. Knows nothing of mocks.

mod align;
mod comparison;
mod depth;
mod difference;
mod fingerprint;
mod locate;
mod matching;
mod options;
mod pairing;
mod parse;
mod path;
mod registry;
mod render;
mod resolve;
mod rule_tree;
mod rules;
mod scope;
mod value;
mod walk;
mod well_known;

pub(crate) use comparison::Comparison;
pub use difference::Difference;
pub(crate) use locate::locate_field;
pub(crate) use matching::maximum_matching;
pub(crate) use options::{PathOption, Setting};
pub(crate) use parse::{parse_json, parse_text};
pub use registry::Schema;
pub(crate) use registry::schema_of;
pub(crate) use render::{REDACTED, encoded_message, render_bytes};
