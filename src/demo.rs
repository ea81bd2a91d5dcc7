//! What protomock-build generates for two small services. The examples and the docs use it.
//!
//! In your crate, the traits and the mocks are in tonic's client modules, as they are in
//! [`helloworld::greeter_client`] and [`shop::shop_client`].
#![allow(unsafe_code, reason = "linkme's sections count only in the crate that declares them")]

/// The package `helloworld`, with the service `Greeter`.
#[allow(missing_debug_implementations, reason = "tonic's code")]
pub mod helloworld {
    tonic::include_proto!("helloworld");
}

/// The package `shop`, whose service `Shop` has each of the four kinds of RPC.
#[allow(missing_debug_implementations, reason = "tonic's code")]
pub mod shop {
    tonic::include_proto!("shop");
}

pub use helloworld::greeter_client::{
    GreeterApi, GreeterClient, MockGreeterApi, MockGreeterClient,
};
pub use helloworld::{HelloReply, HelloRequest};
pub use shop::shop_client::{MockShopApi, MockShopClient, ShopApi, ShopClient};
pub use shop::{Line, Note, Order, Receipt, TrackRequest, Update};
