//! Turns failures into text.
//!
//! Every layer describes what went wrong as a `Failure`, and only `failure` puts one into words.
//! `report` collects those of a controller, folds repeats and bounds their number.

pub(super) mod failure;
pub(super) mod report;
