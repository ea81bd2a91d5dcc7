//! DOC

pub(super) mod codec;
pub(super) mod deadline;
pub(crate) mod metadata;
pub(super) mod method;
pub(super) mod payload;
pub(super) mod received;
