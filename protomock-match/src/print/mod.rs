//! DOC

pub(crate) mod debug_form;
pub(crate) mod excerpt;
pub(crate) mod findings;
pub(crate) mod json_form;
pub(crate) mod render;
