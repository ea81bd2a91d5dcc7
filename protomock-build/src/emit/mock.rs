//! The mock: typed glue over protomock's engine, with no logic of its own.

use proc_macro2::{Literal, TokenStream};
use quote::{format_ident, quote};
use syn::Ident;

use super::allow_lints;
use super::api::impl_method;
use super::docs::doc;
use crate::client::{Client, Rpc};

pub(super) fn items(
    client: &Client,
    api: &Ident,
    mock: &Ident,
    guard: &Option<TokenStream>,
) -> TokenStream {
    let Client { service, wire_name, name: client_name, .. } = client;
    let allow = allow_lints();
    let docs = doc(&format!("A mock of `{service}`. Clones share their expectations and history."));
    let indexed = || (0..).map(Literal::usize_unsuffixed).zip(&client.rpcs);
    let table = client.rpcs.iter().map(table_row);
    let set_up = indexed().map(|(index, rpc)| set_up_methods(&index, rpc));
    let delegations = indexed().map(|(index, rpc)| {
        let (method, delegate) = (&rpc.method, format_ident!("delegate_{}", shape(rpc)));
        quote!(self.mock.#delegate(#index, &target, |api, request| #api::#method(api, request));)
    });
    let calls = indexed().map(|(index, rpc)| {
        let call = shape(rpc);
        impl_method(rpc, quote!(self.mock.#call(#index, request)))
    });
    quote! {
        #guard
        #docs
        #allow
        #[derive(::core::clone::Clone, ::core::fmt::Debug)]
        pub struct #mock {
            mock: ::protomock::__private::Mock,
        }

        #guard
        #allow
        impl #mock {
            /// Creates a mock that `controller` verifies.
            #[track_caller]
            pub fn new(controller: &::protomock::Controller) -> Self {
                static METHODS: &[::protomock::__private::Method] = &[#(#table),*];
                Self { mock: ::protomock::__private::Mock::new(controller, #wire_name, METHODS) }
            }

            #(#set_up)*

            /// Passes to `target` each call that no expectation or stub answers.
            #[track_caller]
            pub fn delegate_to(&self, target: impl #api + 'static) {
                let target = ::std::sync::Arc::new(target);
                #(#delegations)*
            }

            /// This mock as a tower service, to wrap in layers or to give to a client.
            pub fn transport(&self) -> ::protomock::Transport {
                self.mock.transport()
            }

            /// tonic's own client, calling this mock in memory.
            pub fn client(&self) -> #client_name<::protomock::Transport> {
                #client_name::new(self.mock.transport())
            }

            ::protomock::__http2_routes!();
        }

        #guard
        #allow
        impl #api for #mock {
            #(#calls)*
        }
    }
}

/// The name of the `Mock` method that serves this kind of RPC.
fn shape(rpc: &Rpc) -> Ident {
    format_ident!("{}", rpc.kind().1.replace('-', "_"))
}

fn table_row(rpc: &Rpc) -> TokenStream {
    let Rpc { proto_name, request, reply, request_name, .. } = rpc;
    let kind = format_ident!("{}", rpc.kind().0);
    let codec = match &rpc.custom_codec {
        Some(codec) => quote! {
            ::protomock::__private::Codec::Custom(|| {
                ::protomock::__private::erase_codec::<#request, #reply>(#codec)
            })
        },
        None => {
            quote!(::protomock::__private::Codec::Prost(::protomock::__private::decode::<#request>))
        }
    };
    quote! {
        ::protomock::__private::Method::new::<::protomock::kind::#kind>(#proto_name, #request_name, #codec)
    }
}

fn set_up_methods(index: &Literal, rpc: &Rpc) -> TokenStream {
    let Rpc { proto_name, method, request, reply, .. } = rpc;
    let kind = format_ident!("{}", rpc.kind().0);
    let builder =
        quote!(::protomock::ExpectationBuilder<::protomock::kind::#kind, #request, #reply>);
    let [expect, stub, calls_to] =
        ["expect", "stub", "calls_to"].map(|verb| format_ident!("{}_{}", verb, method));
    let (recorded, history) = if rpc.streams_requests {
        (quote!(::std::vec::Vec<#request>), quote!(streamed_calls))
    } else {
        (quote!(#request), quote!(calls))
    };
    let expect_doc = doc(&format!("Expects a call to `{proto_name}`, by default exactly one."));
    let stub_doc =
        doc(&format!("Answers any number of calls to `{proto_name}` that no expectation takes."));
    let calls_doc =
        doc(&format!("Every call to `{proto_name}` so far, oldest first, matched or not."));
    // `inline` puts off code generation until a test uses the method, also across crates.
    quote! {
        #expect_doc
        #[inline]
        #[track_caller]
        pub fn #expect(&self) -> #builder {
            self.mock.expect(#index)
        }

        #stub_doc
        #[inline]
        #[track_caller]
        pub fn #stub(&self) -> #builder {
            self.mock.stub(#index)
        }

        #calls_doc
        #[inline]
        #[track_caller]
        pub fn #calls_to(&self) -> ::std::vec::Vec<::tonic::Request<#recorded>> {
            self.mock.#history(#index)
        }
    }
}
