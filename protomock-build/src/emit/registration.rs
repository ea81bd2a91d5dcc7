//! Makes each message's schema findable by its Rust type.

use std::collections::HashMap;
use std::io;

use proc_macro2::{Literal, TokenStream};
use quote::quote;

use super::{allow_lints, guard};
use crate::client::text;
use crate::error::invalid;
use crate::schema::{PackageSchemas, SchemaFile};

/// `naming` is prost's answer to [`PackageSchemas::naming_request`], and `code` the module so far.
pub(crate) fn schemas(
    schemas: &PackageSchemas,
    naming: &prost_build::Service,
    code: &str,
    mock_cfg: Option<&syn::Meta>,
) -> io::Result<TokenStream> {
    let mut rust_types = HashMap::new();
    for prost_build::Method { input_proto_type: name, input_type: path, .. } in &naming.methods {
        let rust_type: syn::Type = syn::parse_str(path).map_err(|_| {
            invalid(format!("`{path}`, the extern_path of {name}, is not a Rust type; correct it"))
        })?;
        rust_types.insert(name.trim_start_matches('.'), rust_type);
    }
    let mut conditions = HashMap::new();
    if let Some(module) = code.contains("#[cfg(").then(|| syn::parse_file(code).ok()).flatten() {
        gather_conditions(&module.items, "", &mut conditions);
    }
    let (guard, allow) = (guard(mock_cfg), allow_lints());
    let files = schemas.files.iter().map(|file| {
        let SchemaFile { key, descriptor, messages, likely_messages, redacted_fields } = file;
        let descriptor = Literal::byte_string(descriptor);
        let certain = messages.iter().map(|name| {
            let rust_type = &rust_types[name.as_str()];
            let conditions = conditions.get(&text(rust_type)).into_iter().flatten();
            quote!(#(#conditions)* (#name, ::core::any::TypeId::of::<#rust_type>))
        });
        let likely = likely_messages.iter().filter_map(|name| {
            let (module, item) = split_path(&rust_types[name.as_str()])?;
            Some(quote!((#name, ::protomock::__private::type_id_if_any!(#item in #module))))
        });
        let types = certain.chain(likely);
        quote! {
            #guard
            #allow
            const _: () = {
                const PROTOMOCK_SCHEMA: ::protomock::__private::Schema =
                    ::protomock::__private::Schema::new(
                        #key,
                        #descriptor,
                        &[#(#types),*],
                        &[#(#redacted_fields),*],
                    );
                ::protomock::__private::submit!(PROTOMOCK_SCHEMA);
            };
        }
    });
    Ok(quote!(#(#files)*))
}

/// The `cfg` attributes of each struct, by its path. A `type_attribute` can add them.
fn gather_conditions(
    items: &[syn::Item],
    module: &str,
    found: &mut HashMap<String, Vec<syn::Attribute>>,
) {
    for item in items {
        match item {
            syn::Item::Struct(item) => {
                let conditions =
                    item.attrs.iter().filter(|attribute| attribute.path().is_ident("cfg"));
                found.insert(format!("{module}{}", item.ident), conditions.cloned().collect());
            }
            syn::Item::Mod(syn::ItemMod { ident, content: Some((_, items)), .. }) => {
                gather_conditions(items, &format!("{module}{ident}::"), found);
            }
            _ => {}
        }
    }
}

/// The module and the name of a type such as `::price::Tax`.
fn split_path(rust_type: &syn::Type) -> Option<(syn::Path, syn::Ident)> {
    let path = text(rust_type);
    let (module, name) = path.rsplit_once("::")?;
    Some((syn::parse_str(module).ok()?, syn::parse_str(name).ok()?))
}
