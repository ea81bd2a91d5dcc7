//! Relays the calls of a recording or a check, and rejects to do so on a clock that outruns the upstream.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use prost::bytes::Bytes;
use tonic::Status;
use tonic::metadata::MetadataMap;

use crate::call::{Exchange, Payload, Target};
use crate::reply::{Observer, Relay, Responder, Upstream};

/// How far two running clocks may seem apart, since they are not read at the same instant.
const CLOCK_SLACK: Duration = Duration::from_millis(1);

pub(super) fn relay(
    upstream: &Upstream,
    observe: impl Fn(&Exchange) -> Result<Arc<dyn Observer>, Status> + Send + Sync + 'static,
) -> Responder {
    let is_remote = upstream.is_remote;
    let observe = move |exchange: &Exchange| -> Result<Arc<dyn Observer>, Status> {
        let observer = observe(exchange)?;
        if is_remote && exchange.target().core.host().is_some() {
            return Ok(Arc::new(Timed::new(observer, exchange.target().clone())));
        }
        Ok(observer)
    };
    let name = "the recording's upstream".into();
    Responder::Relay(Relay { upstream: upstream.clone(), name, observe: Some(Box::new(observe)) })
}

/// Fails a call that gets no status, if the clock has jumped before the upstream said anything. A
/// channel in memory has the type of a remote one, so only this distinguishes the two.
struct Timed {
    observer: Arc<dyn Observer>,
    target: Target,
    real_start: std::time::Instant,
    start: tokio::time::Instant,
    is_trusted: AtomicBool,
}

impl Timed {
    fn new(observer: Arc<dyn Observer>, target: Target) -> Self {
        Self {
            observer,
            target,
            real_start: std::time::Instant::now(),
            start: tokio::time::Instant::now(),
            is_trusted: AtomicBool::new(false),
        }
    }

    fn has_jumped(&self) -> bool {
        self.start.elapsed() > self.real_start.elapsed() + CLOCK_SLACK
    }
}

impl Observer for Timed {
    fn request(&self, message: &dyn Payload) -> Result<(), Status> {
        self.observer.request(message)
    }

    fn close(&self) {
        self.observer.close();
    }

    fn headers(&self, headers: &MetadataMap) {
        self.is_trusted.store(!self.has_jumped(), Ordering::SeqCst);
        self.observer.headers(headers);
    }

    fn reply(&self, encoded: &Bytes) -> Result<(), String> {
        self.observer.reply(encoded)
    }

    fn status(&self, status: &Status) {
        self.is_trusted.store(true, Ordering::SeqCst);
        self.observer.status(status);
    }
}

impl Drop for Timed {
    fn drop(&mut self) {
        if !*self.is_trusted.get_mut()
            && self.has_jumped()
            && let Some(host) = self.target.core.host()
        {
            self.target.unserved(format!(
                "the paused clock jumped ahead while the recording's upstream was on its way, so the \
                 client left for no real reason; {}",
                host.real_time_remedy()
            ));
        }
    }
}
