//! The code that protomock adds. Every path in it is absolute, since a proto may shadow any name.

mod api;
mod docs;
mod mock;
mod names;
mod registration;

use proc_macro2::TokenStream;
use quote::quote;

use crate::client::Client;
pub(crate) use names::Names;
pub(crate) use registration::schemas;

/// The items that go into tonic's client module.
pub(crate) fn service(client: &Client, names: &Names, mock_cfg: Option<&syn::Meta>) -> TokenStream {
    let api = api::items(client, names, mock_cfg);
    let mock =
        names.mock.as_ref().map(|mock| mock::items(client, &names.api, mock, &guard(mock_cfg)));
    quote!(#api #mock)
}

/// The attribute that keeps an item out of builds without mocks.
fn guard(mock_cfg: Option<&syn::Meta>) -> Option<TokenStream> {
    mock_cfg.map(|predicate| quote!(#[cfg(#predicate)]))
}

/// Names come from the proto, so they may break any naming convention or be deprecated.
fn allow_lints() -> TokenStream {
    quote! {
        #[allow(
            deprecated,
            non_camel_case_types,
            non_snake_case,
            unused_qualifications,
            clippy::all,
            clippy::pedantic
        )]
    }
}
