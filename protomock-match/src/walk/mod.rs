//! Compares two trees.
//!
//! `compare` is the one walk, which gives the verdict and the differences, so the two cannot disagree.
//! It asks `align` which elements of ordered lists belong together, and `pairing` for unordered ones.
//! Pairing first splits a list by `fingerprint` or `list_key`, to avoid comparing each element with
//! each other.

pub(crate) mod align;
pub(crate) mod compare;
pub(crate) mod fingerprint;
pub(crate) mod list_key;
pub(crate) mod pairing;
