//! Each tricky set and each generator setting, as a module that must compile without a warning.
#![deny(warnings)]

#[cfg(test)]
mod calls;
pub mod codec;

include!("generated.rs");
