//! The options of a comparison, such as `ignoring` and `unordered`.
//!
//! `kinds` lists them. `rules` collects those of one matcher, and checks each as it is added: `resolve`
//! follows its path through the schema, and `path_rule` and `type_rule` reject what cannot apply or
//! contradicts another. During a walk, a `scope` says which options hold at the present field.

pub(crate) mod decoding;
pub(crate) mod kinds;
pub(crate) mod path_rule;
pub(crate) mod resolve;
pub(crate) mod rules;
pub(crate) mod scope;
pub(crate) mod type_rule;
