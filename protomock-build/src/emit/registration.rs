//! Makes each message's schema findable by its Rust type.

use std::collections::HashMap;
use std::io;

use proc_macro2::{Literal, TokenStream};
use quote::quote;

use super::{allow_lints, guard};
use crate::error::invalid;
use crate::schema::{PackageSchemas, SchemaFile};

/// `naming` is prost's answer to [`PackageSchemas::naming_request`].
pub(crate) fn schemas(
    schemas: &PackageSchemas,
    naming: &prost_build::Service,
    mock_cfg: Option<&syn::Meta>,
) -> io::Result<TokenStream> {
    let mut rust_types = HashMap::new();
    for prost_build::Method { input_proto_type: name, input_type: path, .. } in &naming.methods {
        let rust_type: syn::Type = syn::parse_str(path).map_err(|_| {
            invalid(format!("`{path}`, the extern_path of {name}, is not a Rust type; correct it"))
        })?;
        rust_types.insert(name.trim_start_matches('.'), rust_type);
    }
    let (guard, allow) = (guard(mock_cfg), allow_lints());
    let files = schemas.files.iter().map(|file| {
        let SchemaFile { key, descriptor, messages, redacted_fields } = file;
        let descriptor = Literal::byte_string(descriptor);
        let types = messages.iter().map(|name| &rust_types[name.as_str()]);
        quote! {
            #guard
            #allow
            const _: () = {
                const PROTOMOCK_SCHEMA: ::protomock::__private::Schema =
                    ::protomock::__private::Schema::new(
                        #key,
                        #descriptor,
                        &[#((#messages, ::core::any::TypeId::of::<#types>)),*],
                        &[#(#redacted_fields),*],
                    );
                ::protomock::__private::submit!(PROTOMOCK_SCHEMA);
            };
        }
    });
    Ok(quote!(#(#files)*))
}
