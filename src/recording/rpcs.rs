//! The RPCs of a controller's mocks, with what it takes to keep their messages as text.

use std::collections::HashSet;
use std::sync::Arc;

use prost::bytes::Bytes;
use prost_reflect::MessageDescriptor;

use super::expected::Expected;
use crate::call::{Target, Types};
use crate::compare::{Comparison, TypeKey, no_schema, schema_of};
use crate::engine::Core;
use crate::mock::{Mock, Service};

/// A message type, and a path in it to ignore.
pub(super) type Ignored = (String, String);

pub(super) struct Rpc {
    pub target: Target,
    pub types: Types,
    pub request: Side,
    pub reply: Side,
}

/// The type of an RPC's requests, or of its replies.
pub(super) struct Side {
    pub descriptor: MessageDescriptor,
    rust_type: TypeKey,
    options: Comparison,
}

pub(super) fn rpcs_of(core: &Arc<Core>, ignored: &[Ignored]) -> Result<Vec<Rpc>, String> {
    let (mut rpcs, mut names) = (Vec::new(), HashSet::new());
    for service in core.mocks::<Service>() {
        let mock = Mock { core: core.clone(), service };
        for target in (0..mock.service.methods.len()).map(|index| mock.target(index)) {
            let name = target.rpc;
            if !names.insert(name.to_string()) {
                return Err(format!(
                    "two mocks serve {name}; attach the recording before making the second"
                ));
            }
            let types = target.method.types.ok_or_else(|| {
                format!("the mock of {} is from protomock 0.1.0; regenerate its code", name.service)
            })?;
            let request = Side::new((types.request)(), &format!("the request of {name}"))?;
            let reply = Side::new((types.reply)(), &format!("the reply of {name}"))?;
            rpcs.push(Rpc { target, types, request, reply });
        }
    }
    if rpcs.is_empty() {
        return Err("the controller has no mock; make the mocks before `attach`".to_owned());
    }
    ignored.iter().try_for_each(|ignored| ignore(&mut rpcs, ignored))?;
    Ok(rpcs)
}

/// It must apply to some request or reply.
fn ignore(rpcs: &mut [Rpc], (name, path): &Ignored) -> Result<(), String> {
    let sides = rpcs.iter_mut().flat_map(|rpc| [&mut rpc.request, &mut rpc.reply]);
    let outcomes =
        sides.map(|side| side.options.ignore_in_type(name, Some(path.clone()), &Vec::new));
    let outcomes: Vec<_> = outcomes.collect();
    if outcomes.iter().any(Result::is_ok) {
        return Ok(());
    }
    // The most telling refusal is that of a type which holds this one.
    let refusals = outcomes.into_iter().filter_map(Result::err);
    refusals.min_by_key(|refusal| refusal.contains("holds no")).map_or(Ok(()), Err)
}

impl Side {
    fn new(rust_type: TypeKey, role: &str) -> Result<Self, String> {
        let schema = schema_of(rust_type).ok_or_else(|| no_schema(rust_type, role))?;
        let mut options = Comparison::untyped(rust_type);
        options.ignore_secrets();
        Ok(Self { descriptor: schema.descriptor.clone(), rust_type, options })
    }

    pub fn expecting(&self, encoded: &Bytes) -> Expected {
        let (rust_type, comparison) = (self.rust_type, self.options.anew());
        Expected { rust_type, comparison, encoded: encoded.clone() }
    }
}
