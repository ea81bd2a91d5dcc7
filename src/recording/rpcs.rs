//! The RPCs of a controller's mocks, with what it takes to keep and to compare their messages.

use std::collections::HashSet;
use std::sync::Arc;

use prost::bytes::Bytes;
use prost_reflect::MessageDescriptor;
use protomock_match::__private::{
    Comparison, Selected, Selection, TypeKey, TypeLookup, look_up_type, no_schema, schema_of,
};

use super::recorded_call::{Event, RecordedCall};
use super::secrets::{Secrets, any_descriptor};
use crate::call::{Target, Types, metadata};
use crate::engine::Core;
use crate::mock::{Mock, Service};
use crate::text::{nearest, one_line};

/// A message type, and a path in it.
pub(super) type Field = (String, String);

/// What the test has said about the service.
#[derive(Default)]
pub(super) struct Options {
    pub ignoring: Vec<Field>,
    pub redacting: Vec<Field>,
    pub redacting_metadata: Vec<String>,
    pub varying: Vec<Field>,
    pub polling: Vec<String>,
}

pub(super) struct Rpcs {
    pub all: Vec<Rpc>,
    pub secrets: Secrets,
    /// It is `None` if no field varies.
    pub varying: Option<Selection>,
    /// The fields that are never compared, even if they vary.
    uncompared: Selection,
}

pub(super) struct Rpc {
    pub target: Target,
    pub types: Types,
    pub request: Side,
    pub reply: Side,
    pub is_polled: bool,
}

/// The type of an RPC's requests, or of its replies.
pub(super) struct Side {
    pub descriptor: MessageDescriptor,
    pub rust_type: TypeKey,
    /// It leaves out the ignored, the secret and the varying fields.
    pub comparison: Comparison,
}

impl Rpcs {
    pub fn of(core: &Arc<Core>, options: &Options) -> Result<Self, String> {
        let mut all = mocked_rpcs(core)?;
        let mut secret = Selection::of_secrets();
        let mut uncompared = Selection::of_secrets();
        let mut varying = Selection::default();
        for (method, fields) in [
            ("ignoring", &options.ignoring),
            ("redacting", &options.redacting),
            ("varying", &options.varying),
        ] {
            for field @ (name, path) in fields {
                let holder = match leave_out(&mut all, field) {
                    Ok(holder) => Ok(holder),
                    // A secret may also be in the details of a status, which can hold any type.
                    Err((TypeLookup::NotHeld, _)) if method == "redacting" => Ok(any_descriptor()),
                    Err((_, error)) => Err(error),
                };
                let select = |selection: &mut Selection| {
                    let added =
                        holder.clone().and_then(|holder| selection.add(&holder, name, path));
                    added.map_err(|rejection| rejection.replacen("ignoring_fields", method, 1))
                };
                select(if method == "varying" { &mut varying } else { &mut uncompared })?;
                if method == "redacting" {
                    select(&mut secret)?;
                }
            }
        }
        for name in &options.polling {
            mark_as_polled(&mut all, name)?;
        }
        let keys = options.redacting_metadata.iter().map(|key| metadata::key(key));
        let keys = keys
            .collect::<Result<_, _>>()
            .map_err(|cause| format!("redacting_metadata: {cause}"))?;
        let varying = (!options.varying.is_empty()).then_some(varying);
        let named_types = options.redacting.iter().map(|(name, _)| name.clone()).collect();
        let mut pools =
            Vec::from_iter(all.iter().map(|rpc| rpc.reply.descriptor.parent_pool().clone()));
        pools.dedup();
        Ok(Self {
            all,
            secrets: Secrets { fields: secret, keys, named_types, pools },
            varying,
            uncompared,
        })
    }

    /// `call` with none of the secrets that the server's part holds.
    pub fn without_secrets(&self, mut call: RecordedCall) -> Result<RecordedCall, (u32, String)> {
        let secrets = &self.secrets;
        let reply_type = &self.all[call.rpc].reply.descriptor;
        for (line, event) in &mut call.events {
            match event {
                Event::Reply(reply) => {
                    let kept = secrets.fields.removed(reply_type, reply.clone());
                    *reply = kept.map_err(|cause| (*line, cause))?;
                }
                Event::Headers(headers) => *headers = secrets.metadata_without(headers),
                Event::Request(_) | Event::Close => {}
            }
        }
        call.end = call.end.map(|(line, status)| (line, secrets.replayed_status(&status)));
        Ok(call)
    }

    /// The values of a message's varying fields.
    pub fn varying_in(&self, side: &Side, encoded: &dyn Fn() -> Bytes) -> Selected {
        let values =
            |varying: &Selection| varying.values(&side.descriptor, encoded(), &self.uncompared);
        self.varying.as_ref().map(values).unwrap_or_default()
    }
}

fn mocked_rpcs(core: &Arc<Core>) -> Result<Vec<Rpc>, String> {
    let mut rpcs = Vec::new();
    let mut names = HashSet::new();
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
            rpcs.push(Rpc { target, types, request, reply, is_polled: false });
        }
    }
    if rpcs.is_empty() {
        return Err("the controller has no mock; make the mocks before `attach`".to_owned());
    }
    Ok(rpcs)
}

/// Leaves the field out of each comparison that could meet it, and returns a type that holds it. If
/// there is none, returns the most helpful error, and how the field's type relates to that message.
fn leave_out(
    rpcs: &mut [Rpc],
    (name, path): &Field,
) -> Result<MessageDescriptor, (TypeLookup, String)> {
    let mut holder = None;
    let mut errors = Vec::new();
    for side in rpcs.iter_mut().flat_map(|rpc| [&mut rpc.request, &mut rpc.reply]) {
        match side.comparison.ignore_in_type(name, Some(path.clone()), &Vec::new) {
            Ok(()) => holder = Some(side.descriptor.clone()),
            Err(error) => errors.push((side.descriptor.clone(), error)),
        }
    }
    holder.ok_or_else(|| {
        let errors = errors.into_iter().map(|(root, error)| (look_up_type(name, &root), error));
        let most_helpful = errors.min_by_key(|(lookup, _)| match lookup {
            TypeLookup::Held(_) => 0,
            TypeLookup::Unknown { nearest } => strsim::osa_distance(nearest, name),
            TypeLookup::NotHeld => usize::MAX,
        });
        most_helpful.expect("a recording has at least one RPC")
    })
}

fn mark_as_polled(rpcs: &mut [Rpc], name: &str) -> Result<(), String> {
    let name = name.trim_start_matches('/');
    let known = Vec::from_iter(rpcs.iter().map(|rpc| rpc.target.rpc.to_string()));
    let Some(index) = known.iter().position(|known| known == name) else {
        let guess = nearest(name, known).unwrap_or_default();
        return Err(format!("polling: {} has no mock; did you mean {guess:?}?", one_line(name)));
    };
    rpcs[index].is_polled = true;
    Ok(())
}

impl Side {
    fn new(rust_type: TypeKey, role: &str) -> Result<Self, String> {
        let schema = schema_of(rust_type).ok_or_else(|| no_schema(rust_type, role))?;
        let mut comparison = Comparison::untyped(rust_type);
        comparison.ignore_secrets();
        Ok(Self { descriptor: schema.descriptor.clone(), rust_type, comparison })
    }
}
