//! Users check generated code in, so what each release generated must go on working.
//!
//! Each `shop-<version>.rs` is that release's output for proto/shop.proto. Never regenerate one.
#![allow(dead_code, missing_debug_implementations, clippy::duplicate_mod)]

mod signatures;

#[path = "."]
pub mod v0_1_0 {
    include!("shop-0.1.0.rs");
    mod tests;
}

#[path = "."]
mod v0_1_1 {
    include!("shop-0.1.1.rs");
    mod tests;
}

#[path = "."]
mod v0_4_0 {
    include!("shop-0.4.0.rs");
    mod tests;
}
