//! Relays each call to the upstream, notes it, and saves all when the test has passed.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use prost::bytes::Bytes;
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::file::save;
use super::read::read;
use super::recorded_call::{Event, RecordedCall};
use super::replay::scripts;
use super::rpcs::{Rpc, Rpcs, Side};
use super::secrets::overlooked;
use super::session::Session;
use super::ties::origins;
use super::upstream::relay;
use super::write::write;
use crate::call::Payload;
use crate::engine::{Core, Failure, Moment, Output, Role, lock, print_now};
use crate::expect::Draft;
use crate::reply::{Observer, Upstream};
use crate::text::{indented, one_line};

struct Recorder {
    rpcs: Arc<Rpcs>,
    calls: Mutex<Vec<RecordedCall>>,
    events: AtomicU32,
    /// Whether the test has demanded all its calls, so that a replay would miss any further one.
    is_verified: AtomicBool,
}

impl Recorder {
    /// Rejects a call or a streamed request that comes too late for a replay.
    fn check_not_verified(&self, rpc: usize) -> Result<(), Status> {
        if !self.is_verified.load(Ordering::SeqCst) {
            return Ok(());
        }
        Err(self.rpcs.all[rpc].target.unserved(
            "it comes after `verify()` or `satisfied()`, which in a replay would miss it; \
             use `checkpoint()` there",
        ))
    }
}

#[track_caller]
pub(super) fn record(
    core: &Arc<Core>,
    rpcs: Arc<Rpcs>,
    upstream: &Upstream,
    path: PathBuf,
    file: &'static str,
) {
    let recorder = Arc::new(Recorder {
        rpcs,
        calls: Mutex::default(),
        events: AtomicU32::new(0),
        is_verified: AtomicBool::new(false),
    });
    for (index, rpc) in recorder.rpcs.all.iter().enumerate() {
        let recorder = recorder.clone();
        Draft::new(rpc.target.clone(), Role::Delegate).activate(relay(upstream, move |_| {
            recorder.check_not_verified(index)?;
            let mut calls = lock(&recorder.calls);
            calls.push(RecordedCall { rpc: index, ..RecordedCall::default() });
            let call = calls.len() - 1;
            Ok(Arc::new(CallRecorder { recorder: recorder.clone(), rpc: index, call }))
        }));
    }
    let verified = recorder.clone();
    core.at(Moment::FullVerification, move || {
        verified.is_verified.store(true, Ordering::SeqCst);
        None
    });
    let own = core.clone();
    core.at(Moment::Pass, move || {
        let calls = lock(&recorder.calls).clone();
        // A test that made no call has most likely returned early.
        if calls.is_empty() && path.is_file() {
            return None;
        }
        match as_text(&calls, &recorder.rpcs, file) {
            Ok(text) => {
                own.add_output(output(path, file, text, warning(&calls, &recorder.rpcs, file)))
            }
            Err(cause) => return Some(Failure::Unsaved { file, cause }),
        }
        None
    });
}

fn output(path: PathBuf, file: &'static str, text: String, warning: String) -> Output {
    let text = Arc::<str>::from(text);
    let own_path = path.clone();
    let own_text = text.clone();
    let save = move || {
        save(&own_path, &own_text)
            .map_err(|cause| Failure::Unsaved { file, cause: cause.to_string() })?;
        print_now(&warning);
        Ok(())
    };
    Output { path, text, save: Arc::new(save) }
}

/// Rejects calls that a replay could not play the same.
fn as_text(calls: &[RecordedCall], rpcs: &Arc<Rpcs>, file: &'static str) -> Result<String, String> {
    let text = write(&in_an_order_that_keeps_origins(calls, rpcs)?, &rpcs.all)?;
    let replayed =
        read(&text, &rpcs.all).and_then(|calls| scripts(&Session::new(file, rpcs.clone(), calls)));
    replayed.map_err(|(_, cause)| format!("it could not be replayed: {cause}"))?;
    Ok(text)
}

/// The file shows who made up a varying value only by where that first stands. A stream that echoes a
/// later call's value must therefore stand after that call.
fn in_an_order_that_keeps_origins<'c>(
    calls: &'c [RecordedCall],
    rpcs: &Rpcs,
) -> Result<Vec<&'c RecordedCall>, String> {
    let mut ordered = Vec::from_iter(calls);
    let real = origins(&ordered, rpcs, true);
    let is_faithful = |ordered: &[&RecordedCall]| {
        origins(ordered, rpcs, false)
            .iter()
            .all(|(value, origin)| origin.is_the_servers == real[value].is_the_servers)
    };
    if !is_faithful(&ordered) {
        ordered.sort_by_key(|call| call.events.last().map(|(number, _)| *number));
        if !is_faithful(&ordered) {
            return Err(
                "varying values go both ways between calls that overlap, which a replay cannot \
                        follow; use `ignoring` for one of those fields"
                    .to_owned(),
            );
        }
    }
    Ok(ordered)
}

/// Empty unless the calls seem to hold secrets.
fn warning(calls: &[RecordedCall], rpcs: &Rpcs, file: &str) -> String {
    let mut remedies = BTreeSet::new();
    for call in calls {
        let rpc = &rpcs.all[call.rpc];
        overlooked(call, [&rpc.request.descriptor, &rpc.reply.descriptor], &mut remedies);
    }
    if remedies.is_empty() {
        return String::new();
    }
    let file = one_line(file);
    let remedies = indented(remedies).join("\n");
    format!(
        "\nprotomock: warning: {file} may hold secrets; to keep them out, record it again with\n{remedies}\n"
    )
}

/// Notes one call. Its secrets are taken out as they pass, so that no later step can write them.
struct CallRecorder {
    recorder: Arc<Recorder>,
    rpc: usize,
    call: usize,
}

impl CallRecorder {
    fn rpc(&self) -> &Rpc {
        &self.recorder.rpcs.all[self.rpc]
    }

    fn without_secrets(&self, side: &Side, encoded: Bytes) -> Result<Bytes, String> {
        self.recorder.rpcs.secrets.fields.removed(&side.descriptor, encoded)
    }

    fn note(&self, event: Event) {
        let call = &mut lock(&self.recorder.calls)[self.call];
        if call.end.is_none() {
            call.events.push((self.recorder.events.fetch_add(1, Ordering::SeqCst), event));
        }
    }
}

impl Observer for CallRecorder {
    fn request(&self, message: &dyn Payload) -> Result<(), Status> {
        self.recorder.check_not_verified(self.rpc)?;
        let Rpc { target, request, .. } = self.rpc();
        let encoded = self
            .without_secrets(request, message.encoded().into())
            .map_err(|cause| target.unserved(format!("its request cannot be recorded: {cause}")))?;
        self.note(Event::Request(encoded));
        Ok(())
    }

    fn close(&self) {
        self.note(Event::Close);
    }

    fn headers(&self, headers: &MetadataMap) {
        self.note(Event::Headers(self.recorder.rpcs.secrets.metadata_without(headers)));
    }

    fn reply(&self, encoded: &Bytes) -> Result<(), String> {
        let rpc = self.rpc();
        (rpc.types.decode_reply)(encoded.clone()).map_err(|cause| cause.to_string())?;
        if !rpc.target.method.streams_replies
            && lock(&self.recorder.calls)[self.call].replies().next().is_some()
        {
            return Err("it sent two replies, and this RPC has one".to_owned());
        }
        self.note(Event::Reply(self.without_secrets(&rpc.reply, encoded.clone())?));
        Ok(())
    }

    fn status(&self, status: &Status) {
        lock(&self.recorder.calls)[self.call].end =
            Some((0, self.recorder.rpcs.secrets.status_without(status)));
    }
}
