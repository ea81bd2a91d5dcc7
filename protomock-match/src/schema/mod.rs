//! DOC

pub(crate) mod descriptor_set;
pub(crate) mod generated;
pub(crate) mod linking;
pub(crate) mod registry;
pub(crate) mod well_known;
