//! Each tricky set and each generator setting, as a module that must compile without a warning.
#![deny(warnings)]
#![forbid(unsafe_code)]

#[cfg(test)]
mod calls;
pub mod codec;
#[cfg(test)]
mod schemas;

include!("generated.rs");
