//! The code that protomock adds. A proto may shadow any name, so each path in it is absolute, or
//! one that tonic's client module imports.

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
    let guard = guard(mock_cfg);
    let mock = names.mock.as_ref().map(|mock| mock::mock(client, mock, &guard));
    let Some(name) = &names.api else { return quote!(#mock) };
    let api = api::items(client, name, names.mockall.as_ref(), mock_cfg);
    let joint = names.mock.as_ref().map(|mock| mock::api(client, name, mock, &guard));
    quote!(#api #mock #joint)
}

/// The attribute that keeps an item out of builds without mocks.
fn guard(mock_cfg: Option<&syn::Meta>) -> Option<TokenStream> {
    mock_cfg.map(|predicate| quote!(#[cfg(#predicate)]))
}

/// Names come from the proto, so they may break any naming convention or be deprecated.
fn allow_lints() -> TokenStream {
    quote! {
        #[allow(deprecated, nonstandard_style, unused_qualifications, clippy::all, clippy::pedantic)]
    }
}
