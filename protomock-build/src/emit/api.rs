//! The trait, and its impls for the client and for pointers.

use proc_macro2::TokenStream;
use quote::quote;

use super::docs::doc_with_comment;
use super::{allow_lints, guard};
use crate::client::{Client, Rpc};

pub(super) fn items(
    client: &Client,
    api: &syn::Ident,
    mockall: Option<&syn::Ident>,
    mock_cfg: Option<&syn::Meta>,
) -> TokenStream {
    let allow = allow_lints();
    let summary = format!(
        "A client of `{}` as a trait, so that a test can pass a mock or a fake.\n\n\
         A method that is not implemented fails with `Unimplemented`.\n\n\
         Each call runs on a clone of the client, so keep an interceptor's state behind an `Arc`.",
        client.service
    );
    let docs = doc_with_comment(&summary, &client.comment);
    let automock = mockall.map(|_| match mock_cfg {
        Some(predicate) => quote!(#[cfg_attr(#predicate, ::mockall::automock)]),
        None => quote!(#[::mockall::automock]),
    });
    // automock copies a method's attributes to places where `deprecated` is an error.
    let deprecated = match (mockall, mock_cfg) {
        (None, _) => quote!(#[deprecated]),
        (Some(_), Some(predicate)) => quote!(#[cfg_attr(not(#predicate), deprecated)]),
        (Some(_), None) => quote!(),
    };
    let methods = client.rpcs.iter().map(|rpc| trait_method(client, rpc, &deprecated));
    let default = mockall.and_then(|mock| inherent_default(client, mock, mock_cfg));
    let client_impl = client_impl(client, api);
    let forwards = client.rpcs.iter().map(|rpc| {
        let method = &rpc.method;
        impl_method(rpc, quote!(T::#method(self, request)))
    });
    let stream = boxed_stream(&quote!(T));
    // rustc cannot prove a future `Send` while it holds a `dyn Stream` that tonic wants `'static`.
    let for_uploads = client.rpcs.iter().any(|rpc| rpc.streams_requests).then(|| {
        quote! {
            type RequestStream<T> = #stream;

            fn opaque<T: 'static>(
                request: ::tonic::Request<RequestStream<T>>,
            ) -> impl ::tonic::IntoStreamingRequest<Message = T> + Send {
                request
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

        #allow
        const _: () = {
            use ::core::marker::{Send, Sync};

            type ReplyFuture<'a, T> = ::core::pin::Pin<
                ::std::boxed::Box<dyn ::core::future::Future<Output = ::tonic::Result<::tonic::Response<T>>> + Send + 'a>,
            >;
            #for_uploads

            #client_impl

            macro_rules! for_pointer {
                ($pointer:ty) => {
                    impl<T: #api + ?::core::marker::Sized> #api for $pointer { #(#forwards)* }
                };
            }
            for_pointer!(&T);
            for_pointer!(::std::boxed::Box<T>);
            for_pointer!(::std::sync::Arc<T>);
        };
    }
}

/// automock calls `Self::default()`, which an RPC `Default` makes ambiguous unless this one wins.
fn inherent_default(
    client: &Client,
    mock: &syn::Ident,
    mock_cfg: Option<&syn::Meta>,
) -> Option<TokenStream> {
    let guard = guard(mock_cfg);
    let allow = allow_lints();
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
    let method = &rpc.method;
    let request = request_type(rpc, boxed_stream);
    let reply = reply_type(rpc);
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
    quote! {
        impl<T> #api for #name<T>
        where
            T: ::tonic::client::GrpcService<::tonic::body::Body> + Send + Sync + 'static,
            T: ::core::clone::Clone,
            T::Future: Send,
            T::ResponseBody: Body<Data = Bytes> + Send + 'static,
            <T::ResponseBody as Body>::Error: ::core::convert::Into<StdError> + Send,
        {
            #(#methods)*
        }
    }
}

/// A method with the signature that `async_trait` gives it. Written out, it needs no macro run and
/// no async block of its own, which is most of what an impl costs to compile.
fn impl_method(rpc: &Rpc, body: TokenStream) -> TokenStream {
    let request = request_type(rpc, |message| quote!(RequestStream<#message>));
    let method = &rpc.method;
    let reply = reply_type(rpc);
    quote! {
        fn #method<'s: 'f, 'f>(&'s self, request: ::tonic::Request<#request>) -> ReplyFuture<'f, #reply> {
            #body
        }
    }
}

fn request_type(rpc: &Rpc, stream: fn(&TokenStream) -> TokenStream) -> TokenStream {
    let message = &rpc.request;
    if rpc.streams_requests { stream(&quote!(#message)) } else { quote!(#message) }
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
