//! Compares a live call with its recording.

use prost::bytes::Bytes;

use super::rpcs::{Rpc, Side};
use super::take::{Take, kept_details};
use super::write::code_and_message;
use crate::compare::render_bytes;
use crate::engine::{Failure, Site};
use crate::matcher::Explanation;
use crate::text::{counted, one_line};

/// Records a failure for the first line of the file that `live` is unlike.
///
/// Each direction is compared by itself, since how the two interleave depends on timing. So does how
/// far a stream had come when its client left.
pub(super) fn check(recorded: &Take, live: &Take, rpc: &Rpc, file: &'static str) {
    let requests = [recorded, live].map(|take| Vec::from_iter(take.requests()));
    let has_sent_all = |take: &Take| take.is_closed() || take.end.is_none();
    let replies = [recorded, live].map(|take| Vec::from_iter(take.replies()));
    let are_whole = [recorded, live].map(|take| take.end.is_some());
    let drift = unlike("request", &rpc.request, &requests)
        .or_else(|| miscounted("request", &requests, [recorded, live].map(has_sent_all), recorded))
        .or_else(|| unlike("reply", &rpc.reply, &replies))
        .or_else(|| other_status(recorded, live))
        .or_else(|| miscounted("reply message", &replies, are_whole, recorded));
    if let Some((line, why)) = drift {
        let (site, lines) = (Site { file, line }, why.into_lines());
        rpc.target.fail(Failure::Drifted { rpc: rpc.target.rpc, site, lines });
    }
}

type Drift = Option<(u32, Explanation)>;
/// The recorded messages and the live ones, with their lines.
type Messages<'t> = [Vec<(u32, &'t Bytes)>; 2];

fn unlike(noun: &str, side: &Side, [recorded, live]: &Messages<'_>) -> Drift {
    recorded.iter().zip(live).find_map(|((line, recorded), (_, live))| {
        let mut why = Explanation::default();
        why.append(&format!("{noun}: "), side.expecting(recorded).differences(&|| live.to_vec()));
        (why.distance() > 0).then_some((*line, why))
    })
}

/// `are_whole` says of each list whether no more could have come.
fn miscounted(noun: &str, messages: &Messages<'_>, are_whole: [bool; 2], take: &Take) -> Drift {
    let [recorded, live] = messages.each_ref().map(Vec::len);
    let why = format_args!("expected {}, got {live}", counted(recorded, noun)).to_string();
    let is_drift = (are_whole[0] && live > recorded) || (are_whole[1] && live < recorded);
    is_drift.then(|| (take.line, Explanation::of(why)))
}

fn other_status(recorded: &Take, live: &Take) -> Drift {
    let (_, live) = live.end.as_ref()?;
    let got = one_line(&code_and_message(live));
    let Some((line, status)) = &recorded.end else {
        let has_failed = ![tonic::Code::Ok, tonic::Code::Cancelled].contains(&live.code());
        let why = Explanation::of(format_args!("expected the call to stay open, got {got}"));
        return has_failed.then_some((recorded.line, why));
    };
    let details = [status, live].map(kept_details);
    let why = if (status.code(), status.message()) != (live.code(), live.message()) {
        format!("status: expected {}, got {got}", one_line(&code_and_message(status)))
    } else if details[0] != details[1] {
        format!(
            "details: expected {}, got {}",
            render_bytes(&details[0]),
            render_bytes(&details[1])
        )
    } else {
        return None;
    };
    Some((*line, Explanation::of(why)))
}
