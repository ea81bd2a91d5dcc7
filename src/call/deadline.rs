//! `grpc-timeout`, as a tonic server applies it: until the reply's headers, and no longer.

use std::time::Duration;

use tonic::metadata::MetadataMap;
use tonic::{Status, TimeoutExpired};

use crate::reply::outcome::Outcome;

/// A malformed value is no deadline, as in tonic.
pub(crate) fn timeout_of(metadata: &MetadataMap) -> Option<Duration> {
    let text = metadata.get("grpc-timeout")?.to_str().ok()?;
    let (digits, unit) = text.split_at(text.len().checked_sub(1)?);
    let amount: u64 = digits.parse().ok().filter(|_| digits.len() <= 8)?;
    Some(match unit {
        "H" => Duration::from_secs(amount * 3600),
        "M" => Duration::from_secs(amount * 60),
        "S" => Duration::from_secs(amount),
        "m" => Duration::from_millis(amount),
        "u" => Duration::from_micros(amount),
        "n" => Duration::from_nanos(amount),
        _ => return None,
    })
}

pub(crate) async fn within(
    timeout: Option<Duration>,
    answer: impl Future<Output = Outcome>,
) -> Outcome {
    let Some(timeout) = timeout else { return answer.await };
    let expired = |_| Status::cancelled(TimeoutExpired(()).to_string()).into();
    tokio::time::timeout(timeout, answer).await.unwrap_or_else(expired)
}
