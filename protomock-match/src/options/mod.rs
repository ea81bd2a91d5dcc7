//! DOC

pub(crate) mod decoding;
pub(crate) mod kinds;
pub(crate) mod path_rule;
pub(crate) mod resolve;
pub(crate) mod rules;
pub(crate) mod scope;
pub(crate) mod type_rule;
