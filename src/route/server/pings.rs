//! gRPC's policy against too many pings, as grpc-go and the C core apply it.

use std::time::Duration;

use tokio::time::Instant;

/// How many early pings a server lets pass.
const MAX_STRIKES: usize = 2;
/// The least time between pings on a connection with no call, unless those are permitted.
const IDLE_INTERVAL: Duration = Duration::from_secs(2 * 60 * 60);

#[derive(Clone, Copy, Default)]
pub(super) struct PingPolicy {
    /// With `None`, any ping is welcome, as on a tonic server.
    pub min_interval: Option<Duration>,
    pub permits_idle_pings: bool,
}

/// The pings of one connection, since the server last sent headers or data.
#[derive(Default)]
pub(super) struct Strikes {
    last_ping: Option<Instant>,
    count: usize,
}

impl Strikes {
    /// Counts a ping, which is a strike if it comes too soon after the last.
    pub fn count_ping(&mut self, policy: PingPolicy, has_calls: bool) {
        let Some(min_interval) = policy.min_interval else { return };
        let is_idle = !has_calls && !policy.permits_idle_pings;
        let least = if is_idle { IDLE_INTERVAL } else { min_interval };
        if self.last_ping.is_some_and(|last| last.elapsed() < least) {
            self.count += 1;
        }
        self.last_ping = Some(Instant::now());
    }

    pub fn are_too_many(&self) -> bool {
        self.count > MAX_STRIKES
    }
}
