//! The options in force at one place in a message.

use super::options::PathOption;
use super::path::Key;
use super::rule_tree::Node;
use super::rules::Rules;
use super::value::{Field, Message};

/// Each way down returns `None` where nothing is compared.
#[derive(Clone)]
pub(super) struct Scope<'r> {
    pub rules: &'r Rules,
    /// Several, where paths with and without an index meet.
    nodes: Vec<&'r Node>,
    /// False on the way down to an `only` path.
    pub is_selected: bool,
    pub is_partial: bool,
}

impl<'r> Scope<'r> {
    pub fn root(rules: &'r Rules) -> Self {
        let is_selected = !rules.root.leads_to_only;
        Self { rules, nodes: vec![&rules.root], is_selected, is_partial: rules.partial }
    }

    pub fn field(&self, field: &Field) -> Option<Self> {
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

    /// The scope for the fields of `expected`. A timestamp or a wrapper is never partial: its zero
    /// is a value that the test asked for.
    pub fn inside(&self, expected: &Message) -> Self {
        let is_whole = self.is_partial && !self.leads_to_including() && expected.is_single_value();
        Self { is_partial: self.is_partial && !is_whole, ..self.clone() }
    }

    fn child(&self, nodes: impl Iterator<Item = &'r Node>) -> Option<Self> {
        let mut child = Self { nodes: nodes.collect(), ..*self };
        child.is_selected |= child.has(&PathOption::Only);
        child.is_partial &= !child.has(&PathOption::Including);
        let is_wanted = child.is_selected || child.nodes.iter().any(|node| node.leads_to_only);
        (is_wanted && !child.has(&PathOption::Ignoring)).then_some(child)
    }

    pub fn has(&self, option: &PathOption) -> bool {
        self.nodes.iter().any(|node| node.options.contains(option))
    }

    pub fn ignores_field(&self, name: &str) -> bool {
        let mut children = self.nodes.iter().filter_map(|node| node.fields.get(name));
        children.any(|child| child.options.contains(&PathOption::Ignoring))
    }

    pub fn list_key(&self) -> Option<&'r str> {
        self.nodes.iter().flat_map(|node| &node.options).find_map(|option| match option {
            PathOption::KeyedBy(key) => Some(key.as_str()),
            _ => None,
        })
    }

    pub fn leads_to_including(&self) -> bool {
        self.nodes.iter().any(|node| node.leads_to_including)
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
