//! The calls of a file, as a replay or a check needs them.

use std::collections::HashMap;
use std::sync::Arc;

use prost::bytes::Bytes;
use protomock_match::__private::Canonical;

use super::recorded_call::RecordedCall;
use super::rpcs::{Rpc, Rpcs};
use super::ties::{Origin, Ties, origins};
use crate::engine::Site;

pub(super) struct Session {
    file: &'static str,
    pub rpcs: Arc<Rpcs>,
    pub calls: Vec<RecordedCall>,
    pub ties: Ties,
    /// For each call, the polls that it is one of. Any other call is alone in its group.
    pub groups: Vec<Group>,
}

/// The indices of the first and the last of the calls with equal requests to a polled RPC.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Group {
    pub first: usize,
    pub last: usize,
}

impl Session {
    pub fn new(file: &'static str, rpcs: Arc<Rpcs>, calls: Vec<RecordedCall>) -> Arc<Self> {
        let ties = Ties::new(origins(&Vec::from_iter(&calls), &rpcs, false));
        let mut session = Self { file, rpcs, calls, ties, groups: Vec::new() };
        session.groups = session.find_groups();
        Arc::new(session)
    }

    pub fn rpc(&self, call: usize) -> &Rpc {
        &self.rpcs.all[self.calls[call].rpc]
    }

    pub fn site(&self, line: u32) -> Site {
        Site { file: self.file, line }
    }

    /// Whether the value with this origin may differ in each round of the poll that `call` is one of.
    pub fn is_loose(&self, call: usize, origin: &Origin, is_request: bool) -> bool {
        let group = self.groups[call];
        let is_the_polls_own = self.rpc(call).is_polled && self.groups[origin.call] == group;
        // One round cannot show that the client makes up a value for each, so there it must keep it.
        let is_new_in_each_round = is_one_off(origin) && group.first != group.last;
        is_the_polls_own && if is_request { is_new_in_each_round } else { origin.is_the_servers }
    }

    fn find_groups(&self) -> Vec<Group> {
        let mut firsts_by_key: HashMap<_, Vec<usize>> = HashMap::new();
        let mut groups: Vec<Group> = Vec::new();
        for (index, call) in self.calls.iter().enumerate() {
            let mut first = index;
            if self.rpc(index).is_polled {
                let side = &self.rpc(index).request;
                let key_of = |request: &Bytes| {
                    let mut values = self.rpcs.varying_in(side, &|| request.clone());
                    values.retain(|(_, value)| !is_one_off(&self.ties.origins[value]));
                    (
                        side.comparison.anew().hash(&|| request.to_vec()).map(|(_, hash)| hash),
                        values,
                    )
                };
                let key =
                    (call.rpc, Vec::from_iter(call.requests().map(|(_, request)| key_of(request))));
                let firsts = firsts_by_key.entry(key).or_default();
                match firsts.iter().find(|first| self.have_equal_requests(**first, index)) {
                    Some(known) => first = *known,
                    None => firsts.push(index),
                }
            }
            groups.push(Group { first, last: index });
            groups[first].last = index;
        }
        groups.iter().map(|group| groups[group.first]).collect()
    }

    fn have_equal_requests(&self, one: usize, other: usize) -> bool {
        let comparison = &self.rpc(one).request.comparison;
        self.calls[one].requests().zip(self.calls[other].requests()).all(
            |((_, one), (_, other))| {
                comparison.anew().matches(
                    &|| one.to_vec(),
                    &|| other.to_vec(),
                    &Canonical::default(),
                )
            },
        )
    }
}

/// Whether the client made the value up for one call, as it does a request id.
fn is_one_off(origin: &Origin) -> bool {
    !origin.is_the_servers && !origin.is_shared
}
