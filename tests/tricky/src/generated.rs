// The root of both editions' crates.

include!(concat!(env!("OUT_DIR"), "/cases.rs"));

/// The descriptors that a `ReflectMessage` derive reads.
pub const PRINTER_DESCRIPTORS: &[u8] =
    include_bytes!(concat!(env!("OUT_DIR"), "/own_reflection/descriptors.bin"));

/// What `.till.Token` is mapped to.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Token {
    #[prost(string, tag = "1")]
    pub value: String,
}

/// As another crate has it, which was generated with `.price.Region` mapped to a type of its own.
pub mod foreign {
    pub mod price {
        #[derive(Clone, PartialEq, prost::Message)]
        pub struct Quote {
            #[prost(message, optional, tag = "1")]
            pub tax: Option<Tax>,
        }

        #[derive(Clone, PartialEq, prost::Message)]
        pub struct Tax {
            #[prost(uint32, tag = "1")]
            pub percent: u32,
            #[prost(message, optional, tag = "2")]
            pub region: Option<crate::Token>,
        }

        pub mod quote {
            #[derive(Clone, PartialEq, prost::Message)]
            pub struct Line {
                #[prost(string, tag = "1")]
                pub sku: String,
            }
        }
    }
}
