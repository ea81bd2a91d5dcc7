//! The mock: a table of RPCs, from which protomock's macros write typed glue.

use proc_macro2::{Literal, TokenStream};
use quote::{format_ident, quote};
use syn::Ident;

use super::docs::{comment_block, doc};
use crate::client::{Client, Rpc};

pub(super) fn mock(client: &Client, mock: &Ident, guard: &Option<TokenStream>) -> TokenStream {
    let Client { service, wire_name, .. } = client;
    let docs = doc(&format!("A mock of `{service}`. Clones share their expectations and history."));
    let rows = rows(client, |index, kind, rpc| {
        let Rpc { proto_name, method, request, request_name, reply, .. } = rpc;
        let names = ["expect", "stub", "calls_to"].map(|verb| format_ident!("{}_{}", verb, method));
        let codec = rpc.custom_codec.iter();
        let comment = comment_block(&rpc.comment).map(|block| quote!(#[doc = #block]));
        quote!(#comment #index #proto_name #kind(#request as #request_name) -> #reply, #(#names),* #(, #codec)*)
    });
    quote! {
        #docs
        #guard
        #[allow(non_camel_case_types)]
        #[derive(::core::clone::Clone, ::core::fmt::Debug)]
        pub struct #mock {
            mock: ::protomock::__private::Mock,
        }

        #guard
        ::protomock::__private::mock! { impl #mock for #wire_name #rows }
    }
}

/// What joins the mock to the trait and to tonic's client.
pub(super) fn api(
    client: &Client,
    api: &Ident,
    mock: &Ident,
    guard: &Option<TokenStream>,
) -> TokenStream {
    let rows = rows(
        client,
        |index, kind, Rpc { method, request, reply, .. }| quote!(#index #kind #method(#request) -> #reply),
    );
    let client = &client.name;
    quote! {
        #guard
        ::protomock::__private::mock_api! { #mock as #api, #client #rows }
    }
}

fn rows(client: &Client, row: impl Fn(Literal, Ident, &Rpc) -> TokenStream) -> TokenStream {
    let rows = client.rpcs.iter().enumerate().map(|(index, rpc)| {
        row(Literal::usize_unsuffixed(index), format_ident!("{}", rpc.kind().0), rpc)
    });
    quote!(#({ #rows })*)
}
