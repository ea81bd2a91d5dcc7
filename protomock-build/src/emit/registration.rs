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
    let guard = guard(mock_cfg);
    let allow = allow_lints();
    let named = schemas.files.iter().flat_map(|file| &file.messages);
    let anchors: Vec<&syn::Type> = named.map(|name| &rust_types[name.as_str()]).collect();
    let files = schemas.files.iter().map(|file| {
        let SchemaFile { key, descriptor, messages, redacted_fields, .. } = file;
        let descriptor = Literal::byte_string(descriptor);
        let certain = messages.iter().map(|name| {
            let rust_type = &rust_types[name.as_str()];
            let conditions = conditions.get(&text(rust_type)).into_iter().flatten();
            quote!(#(#conditions)* (#name, ::core::any::TypeId::of::<#rust_type>))
        });
        let mut likely = Vec::new();
        let mut nearby = Vec::new();
        for name in &file.likely_messages {
            let rust_type = &rust_types[name.as_str()];
            let Some((module, item)) = split_path(rust_type) else { continue };
            let nearest = nearest_anchor(rust_type, &anchors);
            if file.mapped_messages.contains(name)
                || nearest.as_ref().is_some_and(|n| n.module_exists)
            {
                likely.push(
                    quote!((#name, ::protomock::__private::type_id_if_any!(#item in #module))),
                );
            } else if let Some(Anchored { anchor, path, .. }) = nearest {
                nearby.push(
                    quote!(::protomock::__private::NearbyMessage::new::<#anchor>(#name, #path)),
                );
            }
        }
        let types = certain.chain(likely);
        let nearby = (!nearby.is_empty()).then(|| quote!(.with_nearby(&[#(#nearby),*])));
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
                    )#nearby;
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

/// The way to an extern type from one that prost's own code names, and that therefore exists.
struct Anchored<'t> {
    anchor: &'t syn::Type,
    /// From the anchor's module.
    path: String,
    /// Whether the anchor lies in or below the type's module, which proves that module to exist.
    module_exists: bool,
}

/// Returns `None` if no anchor shares a module with `rust_type`.
fn nearest_anchor<'t>(rust_type: &syn::Type, anchors: &[&'t syn::Type]) -> Option<Anchored<'t>> {
    let segments = |rust_type: &syn::Type| {
        Vec::from_iter(text(rust_type).split("::").filter(|s| !s.is_empty()).map(str::to_owned))
    };
    let own = segments(rust_type);
    let module = own.split_last()?.1;
    let candidates = anchors.iter().filter_map(|anchor| {
        let mut its_module = segments(anchor);
        its_module.pop();
        let shared = module.iter().zip(&its_module).take_while(|(a, b)| a == b).count();
        (shared > 0).then_some((shared, its_module.len() - shared, *anchor))
    });
    let (shared, steps_up, anchor) = candidates.max_by_key(|(shared, ..)| *shared)?;
    let path = "super::".repeat(steps_up) + &own[shared..].join("::");
    Some(Anchored { anchor, path, module_exists: shared == module.len() })
}

/// The module and the name of a type such as `::price::Tax`.
fn split_path(rust_type: &syn::Type) -> Option<(syn::Path, syn::Ident)> {
    let path = text(rust_type);
    let (module, name) = path.rsplit_once("::")?;
    Some((syn::parse_str(module).ok()?, syn::parse_str(name).ok()?))
}
