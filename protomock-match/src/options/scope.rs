//! The options in force at one place in a message.

use prost_reflect::FieldDescriptor;

use super::kinds::{PathOption, Tolerance};
use super::resolve::type_name;
use super::rules::{Node, Rules};
use crate::schema::registry::is_debug_redact;
use crate::tree::path::Key;
use crate::tree::value::{Field, Message, Value, element_kind};

/// The options that hold at one place. A method that steps down returns `None` where nothing is
/// compared.
#[derive(Clone)]
pub(crate) struct Scope<'r> {
    pub rules: &'r Rules,
    /// The rules for this place. There are several where paths with and without an index meet.
    nodes: Vec<&'r Node>,
    /// Whether this place is compared in full. It is not, on the way down to an `only` path.
    pub is_selected: bool,
    pub is_partial: bool,
    pub tolerance: Tolerance,
}

impl<'r> Scope<'r> {
    pub fn root(rules: &'r Rules) -> Self {
        let is_selected = !rules.root.leads_to_only;
        let is_partial = rules.partial;
        let tolerance = rules.tolerance;
        Self { rules, nodes: vec![&rules.root], is_selected, is_partial, tolerance }
    }

    pub fn field(&self, field: &Field) -> Option<Self> {
        if self.rules.ignores_secrets && field.descriptor.as_ref().is_some_and(is_debug_redact) {
            return None;
        }
        let ignored = &self.rules.ignored_types;
        let kind = field.descriptor.as_ref().filter(|_| !ignored.is_empty()).map(element_kind);
        if kind.as_ref().and_then(type_name).is_some_and(|name| ignored.contains(name)) {
            return None;
        }
        self.child(self.nodes.iter().filter_map(|node| node.fields.get(&*field.name())))
    }

    pub fn entry(&self, key: &Key) -> Option<Self> {
        let nodes =
            self.nodes.iter().map(|node| [node.every_entry.as_deref(), node.entries.get(key)]);
        self.child(nodes.flatten().flatten())
    }

    /// The scope of an element whose index is not known yet.
    pub fn any_entry(&self) -> Option<Self> {
        self.child(self.nodes.iter().filter_map(|node| node.every_entry.as_deref()))
    }

    /// The scope for the fields of any message of this one's type.
    pub fn within(&self, message: &Message) -> Option<Self> {
        let mut scope = self.clone();
        let name = message.descriptor.full_name();
        scope.nodes.extend(self.rules.by_type.get(name));
        (!self.rules.ignored_types.contains(name)).then_some(scope)
    }

    /// The scope for the fields of `expected`. A timestamp or a wrapper is never partial: its zero
    /// is a value that the test asked for. Nor is a message of which nothing else would be checked.
    pub fn inside(&self, expected: &Message) -> Option<Self> {
        let is_named_and_empty = expected.fields.is_empty() && self.has(&PathOption::Only);
        let is_whole = self.is_partial
            && (expected.is_exact
                || is_named_and_empty
                || (!self.leads_to_including() && expected.is_single_value()));
        Some(Self { is_partial: self.is_partial && !is_whole, ..self.within(expected)? })
    }

    fn child(&self, nodes: impl Iterator<Item = &'r Node>) -> Option<Self> {
        let mut child = Self { nodes: nodes.collect(), ..*self };
        child.is_selected |= child.has(&PathOption::Only);
        child.is_partial &= !child.has(&PathOption::Including);
        for option in child.nodes.iter().flat_map(|node| &node.options) {
            match option {
                PathOption::FloatTolerance(margin) => {
                    child.tolerance.float_margin = Some(*margin);
                    child.tolerance.float_fraction = None;
                }
                PathOption::TimeTolerance(margin) => child.tolerance.time_margin = Some(*margin),
                _ => {}
            }
        }
        let is_wanted = child.is_selected || child.nodes.iter().any(|node| node.leads_to_only);
        (is_wanted && !child.has(&PathOption::Ignoring)).then_some(child)
    }

    pub fn has(&self, option: &PathOption) -> bool {
        self.options().any(|own| own == option)
    }

    pub fn ignores_field(&self, name: &str) -> bool {
        let mut children = self.nodes.iter().filter_map(|node| node.fields.get(name));
        children.any(|child| child.options.contains(&PathOption::Ignoring))
    }

    pub fn list_key(&self) -> Option<&'r str> {
        self.options().find_map(|option| match option {
            PathOption::KeyedBy(key) => Some(key.as_str()),
            _ => None,
        })
    }

    /// What `field`, whose scope this is, reads as when it is not set.
    pub fn default_of(&self, field: &FieldDescriptor) -> Value {
        let decoded = self.options().find_map(|option| match option {
            PathOption::Decoding(content) => Some(Message::empty(content.clone())),
            _ => None,
        });
        match (Value::default_of(field), decoded) {
            (Value::Bytes(_), Some(empty)) => Value::Message(empty),
            (default, _) => default,
        }
    }

    fn options(&self) -> impl Iterator<Item = &'r PathOption> {
        self.nodes.iter().flat_map(|node| &node.options)
    }

    pub fn leads_to_including(&self) -> bool {
        self.nodes.iter().any(|node| node.leads_to_including)
    }

    /// Whether `only` or `including` names this place or one below it.
    pub fn is_named(&self) -> bool {
        self.nodes.iter().any(|node| node.leads_to_including || node.leads_to_only)
    }

    /// Whether `only` names a field of the message here.
    pub fn selects_fields(&self) -> bool {
        self.nodes.iter().flat_map(|node| node.fields.values()).any(|field| field.leads_to_only)
    }

    /// This scope, with zeros compared too.
    pub fn in_full(&self) -> Self {
        Self { is_partial: false, ..self.clone() }
    }

    pub fn has_field_rules(&self) -> bool {
        self.nodes.iter().any(|node| !node.fields.is_empty())
    }

    /// Whether some path names an index or a key here.
    pub fn has_entry_rules(&self) -> bool {
        self.nodes.iter().any(|node| !node.entries.is_empty())
    }

    /// Whether `only` or `including` names an index here.
    pub fn selects_entries(&self) -> bool {
        let mut entries = self.nodes.iter().flat_map(|node| node.entries.values());
        entries.any(|entry| entry.leads_to_only || entry.leads_to_including)
    }
}
