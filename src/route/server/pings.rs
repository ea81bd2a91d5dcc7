//! gRPC's policy against too many pings, as its proposal A8 gives it.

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
    last_valid_ping: Option<Instant>,
    count: usize,
}

impl Strikes {
    /// Returns whether this ping is one too many.
    pub fn ping(&mut self, policy: PingPolicy, has_calls: bool) -> bool {
        let Some(min_interval) = policy.min_interval else { return false };
        let is_idle = !has_calls && !policy.permits_idle_pings;
        let least = if is_idle { IDLE_INTERVAL } else { min_interval };
        match self.last_valid_ping {
            Some(last) if last.elapsed() < least => self.count += 1,
            _ => self.last_valid_ping = Some(Instant::now()),
        }
        self.count > MAX_STRIKES
    }
}
