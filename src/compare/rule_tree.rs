//! The path options as a tree.

use std::collections::BTreeMap;

use super::options::PathOption;
use super::path::{Key, Step};

#[derive(Debug, Clone, Default)]
pub(super) struct Node {
    pub options: Vec<PathOption>,
    /// Whether an `only` path ends here or further down.
    pub leads_to_only: bool,
    pub leads_to_including: bool,
    pub fields: BTreeMap<String, Node>,
    pub entries: BTreeMap<Key, Node>,
    pub every_entry: Option<Box<Node>>,
}

impl Node {
    pub fn insert(&mut self, path: &[Step], option: &PathOption) {
        self.leads_to_only |= *option == PathOption::Only;
        self.leads_to_including |= *option == PathOption::Including;
        let child = match path.first() {
            None => return self.options.push(option.clone()),
            Some(Step::Field(name)) => self.fields.entry(name.clone()).or_default(),
            Some(Step::Entry(key)) => self.entries.entry(key.clone()).or_default(),
            Some(Step::EveryEntry) => self.every_entry.get_or_insert_default(),
        };
        child.insert(&path[1..], option);
    }
}
