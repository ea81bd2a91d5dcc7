//! DOC

pub(crate) mod align;
pub(crate) mod compare;
pub(crate) mod fingerprint;
pub(crate) mod list_key;
pub(crate) mod pairing;
