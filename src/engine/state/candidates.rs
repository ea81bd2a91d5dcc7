//! The rules of one RPC that can still take a call, in order of priority.
//!
//! To try each in turn would be quadratic for calls that come out of order. So after a few misses the
//! rules are put into buckets by a hash of what must be equal, and a call tries only its own bucket and
//! the rules that have no hash.

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound;
use std::sync::Arc;

use crate::engine::rule::{KeyScheme, NodeId, Role};

/// The most key schemes for one RPC. Each call is hashed once for each.
const SCHEME_LIMIT: usize = 16;

pub(in crate::engine) type Priority = (Role, usize);
type Bucket = BTreeMap<Priority, NodeId>;
/// The index of a key scheme, and a key under it.
type Label = (usize, u64);

#[derive(Default)]
pub(in crate::engine) struct Candidates {
    /// The rules that have not been put into buckets. Rules that are used in their order never are.
    pub unsorted: Bucket,
    keyless: Bucket,
    keyed: HashMap<Label, Bucket>,
    labels: HashMap<Priority, Label>,
    /// The key schemes in use, each with its name.
    pub schemes: Vec<(String, Arc<dyn KeyScheme>)>,
}

impl Candidates {
    pub fn remove(&mut self, priority: Priority) {
        if self.unsorted.remove(&priority).is_some() || self.keyless.remove(&priority).is_some() {
            return;
        }
        let Some(label) = self.labels.remove(&priority) else { return };
        if let Some(bucket) = self.keyed.get_mut(&label) {
            bucket.remove(&priority);
            if bucket.is_empty() {
                self.keyed.remove(&label);
            }
        }
    }

    /// Does nothing if the rule has been removed or sorted in the meantime.
    pub fn sort(&mut self, priority: Priority, key: Option<(Arc<dyn KeyScheme>, u64)>) {
        let Some(id) = self.unsorted.remove(&priority) else { return };
        let bucket = match key.and_then(|(scheme, key)| Some((self.place_of(scheme)?, key))) {
            Some(label) => {
                self.labels.insert(priority, label);
                self.keyed.entry(label).or_default()
            }
            None => &mut self.keyless,
        };
        bucket.insert(priority, id);
    }

    fn place_of(&mut self, scheme: Arc<dyn KeyScheme>) -> Option<usize> {
        let name = scheme.name();
        if let Some(known) = self.schemes.iter().position(|(known, _)| *known == name) {
            return Some(known);
        }
        if self.schemes.len() == SCHEME_LIMIT {
            return None;
        }
        self.schemes.push((name, scheme));
        Some(self.schemes.len() - 1)
    }

    /// The next rule after `tried` that a call with these `keys` may match. There is one key for each
    /// scheme.
    pub fn next(&self, tried: Bound<Priority>, keys: &[Option<u64>]) -> Option<(Priority, NodeId)> {
        let keyed =
            keys.iter().enumerate().filter_map(|(scheme, key)| self.keyed.get(&(scheme, (*key)?)));
        let buckets = [&self.unsorted, &self.keyless].into_iter().chain(keyed);
        let firsts = buckets.filter_map(|bucket| bucket.range((tried, Bound::Unbounded)).next());
        firsts.min().map(|(priority, id)| (*priority, *id))
    }
}
