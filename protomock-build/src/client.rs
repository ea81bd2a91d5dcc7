//! Reads names and types from the client that tonic generated, so that ours cannot differ.

use std::io;

use quote::ToTokens;
use syn::{Expr, GenericArgument, Ident, ImplItem, ImplItemFn, Item, Type};

use crate::error::invalid;

pub(crate) struct Client {
    /// The full proto name of the service.
    pub service: String,
    /// What the client calls it on the wire, which under `emit_package(false)` lacks the package.
    pub wire_name: String,
    pub module: Ident,
    pub name: Ident,
    pub comment: Vec<String>,
    pub rpcs: Vec<Rpc>,
    /// The client's methods that are no RPC.
    own_methods: Vec<Ident>,
}

pub(crate) struct Rpc {
    pub proto_name: String,
    pub method: Ident,
    pub streams_requests: bool,
    pub streams_replies: bool,
    pub request: Type,
    pub reply: Type,
    /// The full proto name of the request.
    pub request_name: String,
    /// The expression that makes the codec, unless that is tonic's default one.
    pub custom_codec: Option<Expr>,
    pub comment: Vec<String>,
    pub deprecated: bool,
}

impl Client {
    pub fn parse(code: &str, service: &prost_build::Service) -> io::Result<Self> {
        let full_name = format!("{}.{}", service.package, service.proto_name);
        let full_name = full_name.trim_start_matches('.');
        let unknown_shape = || {
            invalid(format!(
                "tonic's client for {full_name} has a shape that protomock does not know; \
                 update protomock-build"
            ))
        };
        let module: syn::ItemMod = syn::parse_str(code).map_err(|_| unknown_shape())?;
        let items = module.content.iter().flat_map(|(_, items)| items);
        let mut client = None;
        let mut functions = Vec::new();
        for item in items {
            match item {
                Item::Struct(item) => client = Some(item),
                Item::Impl(block) => functions.extend(block.items.iter().filter_map(as_function)),
                _ => {}
            }
        }
        let client = client.ok_or_else(unknown_shape)?;
        let own_count = functions.len().checked_sub(service.methods.len());
        let (own, calls) = functions.split_at(own_count.ok_or_else(unknown_shape)?);
        let rpcs = calls.iter().zip(&service.methods).map(|(call, rpc)| Rpc::parse(call, rpc));
        Ok(Self {
            service: full_name.to_owned(),
            wire_name: match calls.first() {
                Some(call) => service_in_path(call).ok_or_else(unknown_shape)?,
                None => full_name.to_owned(),
            },
            module: module.ident.clone(),
            name: client.ident.clone(),
            comment: comment(&client.attrs),
            rpcs: rpcs.collect::<Option<_>>().ok_or_else(unknown_shape)?,
            own_methods: own.iter().map(|function| function.sig.ident.clone()).collect(),
        })
    }

    /// Rejects what would make tonic's client fail to compile.
    pub fn check_method_names(&self) -> io::Result<()> {
        let mut clashes = Vec::new();
        for (index, Rpc { proto_name, method, .. }) in self.rpcs.iter().enumerate() {
            let service = &self.service;
            if let Some(twin) = self.rpcs[..index].iter().find(|rpc| rpc.method == *method) {
                clashes.push(format!(
                    "the RPCs {service}.{} and {service}.{proto_name} both become the Rust method \
                     `{method}`; rename one",
                    twin.proto_name
                ));
            } else if self.own_methods.contains(method) {
                let remedy = if method == "connect" {
                    "set build_transport(false) on tonic's builder (--no-transport), or rename it"
                } else {
                    "rename it, or set build_client(false) on tonic's builder"
                };
                clashes.push(format!(
                    "the RPC {service}.{proto_name} clashes with tonic's own `{}::{method}`; {remedy}",
                    self.name
                ));
            }
        }
        if clashes.is_empty() { Ok(()) } else { Err(invalid(clashes.join("\n"))) }
    }
}

impl Rpc {
    fn parse(function: &ImplItemFn, proto: &prost_build::Method) -> Option<Self> {
        let syn::FnArg::Typed(argument) = function.sig.inputs.last()? else { return None };
        let syn::ReturnType::Type(_, result) = &function.sig.output else { return None };
        let mut reply = type_argument(type_argument(result)?)?;
        if proto.server_streaming {
            reply = type_argument(reply)?;
        }
        let codec = local(function, "codec")?;
        let is_default_codec = text(codec) == "tonic_prost::ProstCodec::default()";
        Some(Self {
            proto_name: proto.proto_name.clone(),
            method: function.sig.ident.clone(),
            streams_requests: proto.client_streaming,
            streams_replies: proto.server_streaming,
            request: type_argument(&argument.ty)?.clone(),
            reply: reply.clone(),
            request_name: proto.input_proto_type.trim_start_matches('.').to_owned(),
            custom_codec: (!is_default_codec).then(|| codec.clone()),
            comment: comment(&function.attrs),
            deprecated: proto.options.deprecated(),
        })
    }

    /// The name of protomock's marker type for this kind of RPC, and the name in prose.
    pub fn kind(&self) -> (&'static str, &'static str) {
        match (self.streams_requests, self.streams_replies) {
            (false, false) => ("Unary", "unary"),
            (false, true) => ("ServerStreaming", "server-streaming"),
            (true, false) => ("ClientStreaming", "client-streaming"),
            (true, true) => ("Bidirectional", "bidirectional"),
        }
    }
}

/// The value of a variable of `function`.
fn local<'f>(function: &'f ImplItemFn, name: &str) -> Option<&'f Expr> {
    function.block.stmts.iter().find_map(|statement| match statement {
        syn::Stmt::Local(local) if text(&local.pat) == name => Some(&*local.init.as_ref()?.expr),
        _ => None,
    })
}

/// Reads `let path = PathAndQuery::from_static("/service/method")`.
fn service_in_path(call: &ImplItemFn) -> Option<String> {
    Some(text(local(call, "path")?).split('/').nth(1)?.to_owned())
}

fn as_function(item: &ImplItem) -> Option<&ImplItemFn> {
    match item {
        ImplItem::Fn(function) => Some(function),
        _ => None,
    }
}

pub(crate) fn text(node: &impl ToTokens) -> String {
    node.to_token_stream().to_string().replace(' ', "")
}

/// The `T` of `Outer<T, ..>`, `impl Outer<T>` or `impl Outer<Name = T>`.
fn type_argument(outer: &Type) -> Option<&Type> {
    let path = match outer {
        Type::Path(outer) => &outer.path,
        Type::ImplTrait(outer) => match outer.bounds.first()? {
            syn::TypeParamBound::Trait(bound) => &bound.path,
            _ => return None,
        },
        _ => return None,
    };
    let syn::PathArguments::AngleBracketed(arguments) = &path.segments.last()?.arguments else {
        return None;
    };
    match arguments.args.first()? {
        GenericArgument::Type(inner) => Some(inner),
        GenericArgument::AssocType(binding) => Some(&binding.ty),
        _ => None,
    }
}

fn comment(attributes: &[syn::Attribute]) -> Vec<String> {
    let docs = attributes.iter().filter(|attribute| attribute.path().is_ident("doc"));
    docs.filter_map(|doc| match &doc.meta.require_name_value().ok()?.value {
        Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(line), .. }) => Some(line.value()),
        _ => None,
    })
    .collect()
}
