//! The trait, and its impls for the client and for pointers.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use super::docs::doc_with_comment;
use super::{Names, allow_lints, guard};
use crate::client::{Client, Rpc};

pub(super) const FUTURE_ALIAS: &str = "ReplyFuture";

pub(super) fn items(client: &Client, names: &Names, mock_cfg: Option<&syn::Meta>) -> TokenStream {
    let api = &names.api;
    let allow = allow_lints();
    let summary = format!(
        "A client of `{}` as a trait, so that a test can pass a mock or a fake.\n\n\
         A method that is not implemented fails with `Unimplemented`.\n\n\
         Each call runs on a clone of the client, so keep an interceptor's state behind an `Arc`.",
        client.service
    );
    let docs = doc_with_comment(&summary, &client.comment);
    let automock = names.mockall.as_ref().map(|_| match mock_cfg {
        Some(predicate) => quote!(#[cfg_attr(#predicate, ::mockall::automock)]),
        None => quote!(#[::mockall::automock]),
    });
    // automock copies a method's attributes to places where `deprecated` is an error.
    let deprecated = match (&names.mockall, mock_cfg) {
        (None, _) => quote!(#[deprecated]),
        (Some(_), Some(predicate)) => quote!(#[cfg_attr(not(#predicate), deprecated)]),
        (Some(_), None) => quote!(),
    };
    let methods = client.rpcs.iter().map(|rpc| trait_method(client, rpc, &deprecated));
    let default = names.mockall.as_ref().and_then(|mock| inherent_default(client, mock, mock_cfg));
    let future = format_ident!("{FUTURE_ALIAS}");
    let client_impl = client_impl(client, api);
    let forwards = client.rpcs.iter().map(|rpc| {
        let method = &rpc.method;
        impl_method(rpc, quote!(T::#method(self, request)))
    });
    let forwards = quote!(#(#forwards)*);
    let pointers = [quote!(&T), quote!(::std::boxed::Box<T>), quote!(::std::sync::Arc<T>)];
    let pointer_impls = pointers.map(|pointer| {
        quote! {
            #allow
            impl<T: #api + ?::core::marker::Sized> #api for #pointer {
                #forwards
            }
        }
    });
    quote! {
        #docs
        #allow
        #automock
        #[::tonic::async_trait]
        pub trait #api: ::core::marker::Send + ::core::marker::Sync {
            #(#methods)*
        }

        #default

        type #future<'a, T> = ::core::pin::Pin<
            ::std::boxed::Box<
                dyn ::core::future::Future<
                    Output = ::core::result::Result<::tonic::Response<T>, ::tonic::Status>,
                > + ::core::marker::Send + 'a,
            >,
        >;

        #client_impl

        #(#pointer_impls)*
    }
}

/// automock calls `Self::default()`, which an RPC `Default` makes ambiguous unless this one wins.
fn inherent_default(
    client: &Client,
    mock: &syn::Ident,
    mock_cfg: Option<&syn::Meta>,
) -> Option<TokenStream> {
    let (guard, allow) = (guard(mock_cfg), allow_lints());
    client.rpcs.iter().any(|rpc| rpc.method == "default").then(|| {
        quote! {
            #guard
            #allow
            impl #mock {
                /// A mock with no expectations.
                pub fn default() -> Self {
                    ::core::default::Default::default()
                }
            }
        }
    })
}

fn trait_method(client: &Client, rpc: &Rpc, deprecated: &TokenStream) -> TokenStream {
    let path = format!("{}/{}", client.wire_name, rpc.proto_name);
    let docs = doc_with_comment(&format!("Calls the {} RPC `{path}`.", rpc.kind().1), &rpc.comment);
    let deprecated = rpc.deprecated.then_some(deprecated);
    let (method, request, reply) = (&rpc.method, request_type(rpc), reply_type(rpc));
    let unimplemented = format!("{path} is not implemented");
    quote! {
        #docs
        #deprecated
        async fn #method(
            &self,
            request: ::tonic::Request<#request>,
        ) -> ::core::result::Result<::tonic::Response<#reply>, ::tonic::Status> {
            ::core::result::Result::Err(::tonic::Status::unimplemented(#unimplemented))
        }
    }
}

fn client_impl(client: &Client, api: &syn::Ident) -> TokenStream {
    let name = &client.name;
    let allow = allow_lints();
    let methods = client.rpcs.iter().map(|rpc| {
        let method = &rpc.method;
        let hide = rpc.streams_requests.then(|| quote!(let request = opaque(request);));
        impl_method(
            rpc,
            quote! {
                #hide
                let mut client = ::core::clone::Clone::clone(self);
                ::std::boxed::Box::pin(async move { #name::#method(&mut client, request).await })
            },
        )
    });
    // rustc cannot prove a future `Send` while it holds a `dyn Stream` that tonic wants `'static`.
    let opaque = client.rpcs.iter().any(|rpc| rpc.streams_requests).then(|| {
        let stream = boxed_stream(&quote!(T));
        quote! {
            fn opaque<T: 'static>(
                request: ::tonic::Request<#stream>,
            ) -> impl ::tonic::IntoStreamingRequest<Message = T> + ::core::marker::Send {
                request
            }
        }
    });
    quote! {
        #opaque

        #allow
        impl<T> #api for #name<T>
        where
            T: ::tonic::client::GrpcService<::tonic::body::Body>
                + ::core::clone::Clone
                + ::core::marker::Send
                + ::core::marker::Sync
                + 'static,
            T::Future: ::core::marker::Send,
            T::ResponseBody: ::tonic::codegen::Body<Data = ::tonic::codegen::Bytes>
                + ::core::marker::Send
                + 'static,
            <T::ResponseBody as ::tonic::codegen::Body>::Error:
                ::core::convert::Into<::tonic::codegen::StdError> + ::core::marker::Send,
        {
            #(#methods)*
        }
    }
}

/// A method with the signature that `async_trait` gives it. Written out, it needs no macro run and
/// no async block of its own, which is most of what an impl costs to compile.
pub(super) fn impl_method(rpc: &Rpc, body: TokenStream) -> TokenStream {
    let (method, request, reply) = (&rpc.method, request_type(rpc), reply_type(rpc));
    let future = format_ident!("{FUTURE_ALIAS}");
    quote! {
        fn #method<'s, 'f>(&'s self, request: ::tonic::Request<#request>) -> #future<'f, #reply>
        where
            's: 'f,
            Self: 'f,
        {
            #body
        }
    }
}

fn request_type(rpc: &Rpc) -> TokenStream {
    let message = &rpc.request;
    if rpc.streams_requests { boxed_stream(&quote!(#message)) } else { quote!(#message) }
}

fn boxed_stream(message: &TokenStream) -> TokenStream {
    quote! {
        ::core::pin::Pin<
            ::std::boxed::Box<
                dyn ::tonic::codegen::tokio_stream::Stream<Item = #message> + ::core::marker::Send,
            >,
        >
    }
}

fn reply_type(rpc: &Rpc) -> TokenStream {
    let message = &rpc.reply;
    if rpc.streams_replies { quote!(::tonic::Streaming<#message>) } else { quote!(#message) }
}
