//! The rules of one RPC that can still take a call, shelved so that a call meets few that it cannot
//! match.

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound;
use std::sync::Arc;

use crate::engine::rule::{NodeId, Role, Sieve};

/// Each costs every call one key.
const SIEVE_LIMIT: usize = 16;

pub(in crate::engine) type Priority = (Role, usize);
type Shelf = BTreeMap<Priority, NodeId>;
/// The index of a sieve, and a key under it.
type Label = (usize, u64);

#[derive(Default)]
pub(in crate::engine) struct Candidates {
    /// Not asked for their keys yet. Rules that are used in their order never are.
    pub unsorted: Shelf,
    keyless: Shelf,
    keyed: HashMap<Label, Shelf>,
    labels: HashMap<Priority, Label>,
    /// Each with its name.
    pub sieves: Vec<(String, Arc<dyn Sieve>)>,
}

impl Candidates {
    pub fn remove(&mut self, priority: Priority) {
        if self.unsorted.remove(&priority).or_else(|| self.keyless.remove(&priority)).is_none()
            && let Some(label) = self.labels.remove(&priority)
            && let Some(shelf) = self.keyed.get_mut(&label)
            && shelf.remove(&priority).is_some()
            && shelf.is_empty()
        {
            self.keyed.remove(&label);
        }
    }

    /// Does nothing if the rule has been removed or sorted in the meantime.
    pub fn sort(&mut self, priority: Priority, key: Option<(Arc<dyn Sieve>, u64)>) {
        let Some(id) = self.unsorted.remove(&priority) else { return };
        let shelf = match key.and_then(|(sieve, key)| Some((self.place_of(sieve)?, key))) {
            Some(label) => {
                self.labels.insert(priority, label);
                self.keyed.entry(label).or_default()
            }
            None => &mut self.keyless,
        };
        shelf.insert(priority, id);
    }

    fn place_of(&mut self, sieve: Arc<dyn Sieve>) -> Option<usize> {
        let (name, count) = (sieve.name(), self.sieves.len());
        let known = self.sieves.iter().position(|(known, _)| *known == name);
        if known.is_none() && count < SIEVE_LIMIT {
            self.sieves.push((name, sieve));
            return Some(count);
        }
        known
    }

    /// The first after `tried` that a call may match which has these `keys`, one for each sieve.
    pub fn next(&self, tried: Bound<Priority>, keys: &[Option<u64>]) -> Option<(Priority, NodeId)> {
        let keyed =
            keys.iter().enumerate().filter_map(|(sieve, key)| self.keyed.get(&(sieve, (*key)?)));
        let shelves = [&self.unsorted, &self.keyless].into_iter().chain(keyed);
        let firsts = shelves.filter_map(|shelf| shelf.range((tried, Bound::Unbounded)).next());
        firsts.min().map(|(priority, id)| (*priority, *id))
    }
}
