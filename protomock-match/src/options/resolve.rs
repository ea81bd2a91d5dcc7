//! Checks a path against a schema, so that a misspelt one is rejected.

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use crate::schema::well_known::{ANY, ANY_VALUE};
use crate::text::nearest;
use crate::tree::path::{Key, Step, covers};
use crate::tree::value::{Message, Value};

/// The steps and the types through which a path leads.
#[derive(Debug, Clone, Default)]
pub(crate) struct ResolvedPath {
    /// With [`Step::EveryEntry`] wherever the path left an index out.
    pub steps: Vec<Step>,
    /// Each message or enum type on the way, after how many steps it is reached.
    pub types: Vec<(usize, String)>,
}

/// What a path names, with the kind of its value or its elements.
pub(crate) enum Target {
    List(Kind),
    Map(Kind),
    Single(Kind),
}

pub(crate) enum Unresolved {
    Wrong(String),
    /// The path looks into `bytes`, which a later `decoding` could still make right.
    Undecoded(String),
}

impl Target {
    pub fn kind(&self) -> &Kind {
        let (Self::List(kind) | Self::Map(kind) | Self::Single(kind)) = self;
        kind
    }
}

impl From<String> for Unresolved {
    fn from(cause: String) -> Self {
        Self::Wrong(cause)
    }
}

impl Unresolved {
    pub fn into_cause(self) -> String {
        let (Self::Wrong(cause) | Self::Undecoded(cause)) = self;
        cause
    }
}

/// Follows paths, and adds each step to `route`.
#[derive(Clone)]
pub(crate) struct Resolver<'a> {
    pub resolved: ResolvedPath,
    decodings: &'a [(Vec<Step>, MessageDescriptor)],
    is_in_payload: bool,
}

impl<'a> Resolver<'a> {
    /// `decodings` says which `bytes` fields hold which type.
    pub fn new(decodings: &'a [(Vec<Step>, MessageDescriptor)]) -> Self {
        Self { resolved: ResolvedPath::default(), decodings, is_in_payload: false }
    }

    /// `expected` shows which types the `Any` fields hold.
    pub fn in_message(
        &mut self,
        descriptor: &MessageDescriptor,
        expected: &[&Message],
        path: &[Step],
    ) -> Result<Target, Unresolved> {
        let [Step::Field(name), rest @ ..] = path else {
            let name = descriptor.full_name();
            return Err(format!("{name} is not a list or a map; remove the index").into());
        };
        self.resolved.types.push((self.resolved.steps.len(), descriptor.full_name().to_owned()));
        self.resolved.steps.push(Step::Field(name.clone()));
        let is_unknown_number = name.parse().is_ok_and(|n| descriptor.get_field(n).is_none());
        match descriptor.get_field_by_name(name) {
            Some(field) => {
                let values = expected.iter().filter_map(|message| message.get(field.number()));
                let elements = values.flat_map(Value::elements).filter_map(Value::as_message);
                self.in_field(&field, &Vec::from_iter(elements), rest)
            }
            // Only a payload keeps unknown fields, and a diff names them by number.
            None if self.is_in_payload && rest.is_empty() && is_unknown_number => {
                Ok(Target::Single(Kind::Bytes))
            }
            None => Err(no_such_field(descriptor, name).into()),
        }
    }

    fn in_field(
        &mut self,
        field: &FieldDescriptor,
        expected: &[&Message],
        path: &[Step],
    ) -> Result<Target, Unresolved> {
        let kind = field.kind();
        let (key_kind, element_kind) = match kind.as_message().filter(|_| field.is_map()) {
            Some(entry) => {
                (entry.map_entry_key_field().kind(), entry.map_entry_value_field().kind())
            }
            None if field.is_list() => (Kind::Uint64, kind),
            None => return self.in_single(field, kind, expected, path),
        };
        let (step, rest) = match path {
            [] if field.is_map() => return Ok(Target::Map(self.arrive(element_kind, 1))),
            [] => return Ok(Target::List(self.arrive(element_kind, 1))),
            [Step::Entry(key), rest @ ..] => {
                check_key(field, &key_kind, key)?;
                (Step::Entry(key.clone()), rest)
            }
            _ => (Step::EveryEntry, path),
        };
        self.resolved.steps.push(step);
        self.in_single(field, element_kind, expected, rest)
    }

    fn in_single(
        &mut self,
        field: &FieldDescriptor,
        kind: Kind,
        expected: &[&Message],
        path: &[Step],
    ) -> Result<Target, Unresolved> {
        let name = field.name();
        if path.is_empty() {
            return Ok(Target::Single(self.arrive(kind, 0)));
        }
        match (self.decoded(kind), &path[0]) {
            (Kind::Message(inner), _) => {
                self.is_in_payload |= field.kind() == Kind::Bytes;
                self.in_message(&inner, expected, path)
            }
            _ if field.parent_message().full_name() == ANY && field.number() == ANY_VALUE => {
                self.in_payloads(expected, path)
            }
            (Kind::Bytes, Step::Field(_)) => Err(Unresolved::Undecoded(format!(
                "`{name}` has no fields; end the path there, or name its type in `decoding`"
            ))),
            (_, Step::Field(_)) => {
                Err(format!("`{name}` has no fields; end the path there").into())
            }
            _ => Err(format!("`{name}` takes no index here; remove it").into()),
        }
    }

    /// The path must fit one of the types that the expected message packs at this place.
    fn in_payloads(&mut self, payloads: &[&Message], path: &[Step]) -> Result<Target, Unresolved> {
        let mut errors = Vec::new();
        let mut untried = payloads.to_vec();
        while let Some(descriptor) = untried.first().map(|payload| payload.descriptor.clone()) {
            let (same_type, others): (Vec<_>, _) =
                untried.into_iter().partition(|payload| payload.is(descriptor.full_name()));
            let mut trial = Self { is_in_payload: true, ..self.clone() };
            match trial.in_message(&descriptor, &same_type, path) {
                Err(Unresolved::Wrong(error)) => errors.push(error),
                outcome => {
                    *self = trial;
                    return outcome;
                }
            }
            untried = others;
        }
        if errors.is_empty() {
            let cause = "the expected message packs no known type in that `Any`, \
                         so it is compared as bytes; end the path at `value`";
            errors.push(cause.to_owned());
        }
        Err(errors.join(" And ").into())
    }

    /// Ends the route at a value of `kind`, which is `further` steps on.
    fn arrive(&mut self, kind: Kind, further: usize) -> Kind {
        let kind = self.decoded(kind);
        let place = self.resolved.steps.len() + further;
        self.resolved.types.extend(type_name(&kind).map(|name| (place, name.to_owned())));
        kind
    }

    fn decoded(&self, kind: Kind) -> Kind {
        let steps = &self.resolved.steps;
        let in_field = |from: usize| !steps[from..].iter().any(|s| matches!(s, Step::Field(_)));
        let mut decodings = self.decodings.iter().filter(|_| kind == Kind::Bytes);
        let decoding = decodings.find(|(at, _)| covers(at, steps) && in_field(at.len()));
        decoding.map_or(kind, |(_, message)| Kind::Message(message.clone()))
    }
}

pub(crate) fn type_name(kind: &Kind) -> Option<&str> {
    match kind {
        Kind::Message(message) => Some(message.full_name()),
        Kind::Enum(names) => Some(names.full_name()),
        _ => None,
    }
}

fn check_key(field: &FieldDescriptor, key_kind: &Kind, key: &Key) -> Result<(), String> {
    let within = |low: i128, high: i128| matches!(key, Key::Int(n) if (low..=high).contains(n));
    let (fits, form) = match key_kind {
        Kind::String => (matches!(key, Key::Text(_)), "a string in double quotes"),
        Kind::Bool => (matches!(key, Key::Bool(_)), "true or false"),
        Kind::Uint32 | Kind::Fixed32 => (within(0, u32::MAX.into()), "a u32"),
        Kind::Uint64 | Kind::Fixed64 => (within(0, u64::MAX.into()), "a number from 0 up"),
        Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 => {
            (within(i64::MIN.into(), i64::MAX.into()), "an i64")
        }
        _ => (within(i32::MIN.into(), i32::MAX.into()), "an i32"),
    };
    if fits { Ok(()) } else { Err(format!("`{}` has no [{key}]; write {form}", field.name())) }
}

fn no_such_field(descriptor: &MessageDescriptor, name: &str) -> String {
    let message = descriptor.full_name();
    if let Some(oneof) = descriptor.oneofs().find(|oneof| oneof.name() == name) {
        let members: Vec<String> = oneof.fields().map(|field| field.name().to_owned()).collect();
        return format!(
            "`{name}` is a oneof of {message}; name its members: {}",
            members.join(", ")
        );
    }
    match nearest(name, descriptor.fields().map(|field| field.name().to_owned())) {
        Some(field) => format!("{message} has no field `{name}`; did you mean `{field}`?"),
        None => format!("{message} has no field `{name}`, nor any other; remove the path"),
    }
}
