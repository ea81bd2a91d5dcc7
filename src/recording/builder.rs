use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::{env, fmt, io};

use tonic::body::Body;
use tonic::client::GrpcService;

use super::relay::{Tape, relay};
use super::replay::{Part, draft};
use super::rpcs::{Ignored, Rpc, rpcs_of};
use super::save::{load, save};
use super::take::Take;
use super::{drift, read, write};
use crate::call::Codec;
use crate::engine::{Controller, Core, Failure, Role, lock};
use crate::expect::Draft;
use crate::reply::{BoxError, Upstream};
use crate::text::decoded;

const MODE_VARIABLE: &str = "PROTOMOCK_RECORDING";

/// What a [`Recording`] does with its file and its upstream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RecordingMode {
    /// The file's calls answer, as ordinary expectations.
    Replay,
    /// The upstream answers, and the file is replaced when the test has passed.
    Record,
    /// The upstream answers, and a request or a reply unlike the file's is a failure.
    Check,
}

/// Calls to a real service, kept as text and replayed as expectations.
///
/// ```
/// use protomock::{Controller, Recording, RecordingMode, demo::*};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let (file, real) = (folder.path().join("checkout.txt"), Controller::new());
/// # MockShopClient::new(&real).expect_place().returns(Receipt { number: 7 });
/// # let lazy_channel = real.channel();
/// for mode in [RecordingMode::Record, RecordingMode::Replay] {
///     let ctrl = Controller::new();
///     let shop = MockShopClient::new(&ctrl);
///     Recording::new(&file)
///         .upstream(lazy_channel.clone())
///         .ignoring("shop.Order", ["placed_at"])
///         .mode(mode)
///         .attach(&ctrl)?;
///
///     assert_eq!(shop.place(tonic::Request::new(Order::default())).await?.get_ref().number, 7);
/// }
/// # Ok(()) }
/// ```
#[must_use = "a recording does nothing until `attach`"]
pub struct Recording {
    path: PathBuf,
    upstream: Option<Upstream>,
    ignored: Vec<Ignored>,
    mode: Option<RecordingMode>,
}

impl Recording {
    /// A recording in this file. Under `cargo test`, a relative path starts at the crate's folder.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().to_owned(), upstream: None, ignored: Vec::new(), mode: None }
    }

    /// The real service, as any cloneable tonic transport. A replay never touches it, so pass a
    /// lazy channel.
    pub fn upstream<T>(self, transport: T) -> Self
    where
        T: GrpcService<Body, Future: Send> + Clone + Send + Sync + 'static,
        T::ResponseBody: http_body::Body<Error: Into<BoxError>> + Send + 'static,
    {
        Self { upstream: Some(Upstream::new(transport)), ..self }
    }

    /// Compares neither requests nor replies at these paths in this message type, as
    /// [`ignoring_fields`](crate::ProtoEq::ignoring_fields) does. They are still kept.
    pub fn ignoring(
        mut self,
        full_name: impl AsRef<str>,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        let paths = paths.into_iter();
        self.ignored.extend(paths.map(|path| (full_name.as_ref().into(), path.as_ref().into())));
        self
    }

    /// The default is what `$PROTOMOCK_RECORDING` says, or else `Replay`.
    pub fn mode(self, mode: RecordingMode) -> Self {
        Self { mode: Some(mode), ..self }
    }

    /// Sets the recording on the mocks that `controller` has by now. After an error nothing is set.
    #[track_caller]
    pub fn attach(self, controller: &Controller) -> io::Result<()> {
        let file: &'static str = self.path.display().to_string().leak();
        let refused =
            |cause: String| io::Error::new(io::ErrorKind::InvalidInput, format!("{file}: {cause}"));
        let mode = self.mode.map_or_else(mode_from_environment, Ok).map_err(refused)?;
        // A sweep records or checks once, in its first run, which has no outage.
        let mode = if controller.core.is_rerun.load(Ordering::SeqCst) {
            RecordingMode::Replay
        } else {
            mode
        };
        let rpcs: Arc<[Rpc]> = rpcs_of(&controller.core, &self.ignored).map_err(refused)?.into();
        if mode == RecordingMode::Replay {
            return replay(&takes_in(&self.path, &rpcs)?, &rpcs, file);
        }
        let upstream =
            self.upstream.ok_or_else(|| refused(format!("{mode:?} needs `upstream(..)`")))?;
        if let Some(rpc) =
            rpcs.iter().find(|rpc| !matches!(rpc.target.method.codec, Codec::Prost(_)))
        {
            let name = rpc.target.rpc;
            return Err(refused(format!(
                "{name} has a codec of its own, so it can only be replayed"
            )));
        }
        match mode {
            RecordingMode::Check => check(takes_in(&self.path, &rpcs)?, &rpcs, &upstream, file),
            _ => record(&controller.core, rpcs, &upstream, std::path::absolute(&self.path)?, file),
        }
        Ok(())
    }
}

fn mode_from_environment() -> Result<RecordingMode, String> {
    let value = env::var_os(MODE_VARIABLE).unwrap_or_default();
    match value.to_string_lossy().to_lowercase().as_str() {
        "" | "replay" => Ok(RecordingMode::Replay),
        "record" => Ok(RecordingMode::Record),
        "check" => Ok(RecordingMode::Check),
        _ => Err(format!("{MODE_VARIABLE} is {value:?}; set it to `replay`, `record` or `check`")),
    }
}

fn takes_in(path: &Path, rpcs: &[Rpc]) -> io::Result<Vec<Take>> {
    let file = path.display().to_string();
    let bytes = load(path).map_err(|cause| {
        let is_missing = cause.kind() == io::ErrorKind::NotFound;
        let remedy =
            is_missing.then(|| format!("; to record it, run the test with {MODE_VARIABLE}=record"));
        io::Error::new(
            cause.kind(),
            format!("cannot read {file}: {cause}{}", remedy.unwrap_or_default()),
        )
    })?;
    let text = decoded(&bytes)
        .map_err(|line| (line as u32, "this is not UTF-8; save the file as that".into()));
    text.and_then(|text| read::read(&text, rpcs)).map_err(|error| damaged(&file, error))
}

fn damaged(file: &str, (line, cause): (u32, String)) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("{file}:{line}: {cause}"))
}

fn replay(takes: &[Take], rpcs: &[Rpc], file: &'static str) -> io::Result<()> {
    let parts: Result<Vec<_>, _> =
        takes.iter().map(|take| Part::new(take, &rpcs[take.rpc], file)).collect();
    for (part, take) in parts.map_err(|error| damaged(file, error))?.into_iter().zip(takes) {
        part.activate(draft(take, &rpcs[take.rpc], file));
    }
    Ok(())
}

fn check(takes: Vec<Take>, rpcs: &Arc<[Rpc]>, upstream: &Upstream, file: &'static str) {
    for take in takes {
        let (rpc, all) = (&rpcs[take.rpc], rpcs.clone());
        let draft = draft(&take, rpc, file);
        let at_status =
            Box::new(move |live: &Take| drift::check(&take, live, &all[take.rpc], file));
        let tape = Arc::new(Tape { take: Mutex::default(), types: rpc.types, at_status });
        let own = tape.clone();
        let expectation = draft.activate(relay(rpc, upstream.clone(), move || own.clone()));
        rpc.target.core.at_end(move |_| {
            let live = lock(&tape.take);
            if expectation.count() > 0 && live.end.is_none() {
                (tape.at_status)(&live);
            }
            None
        });
    }
}

#[track_caller]
fn record(core: &Core, rpcs: Arc<[Rpc]>, upstream: &Upstream, path: PathBuf, file: &'static str) {
    let tapes: Arc<Mutex<Vec<Arc<Tape>>>> = Arc::default();
    for (place, rpc) in rpcs.iter().enumerate() {
        let (tapes, types) = (tapes.clone(), rpc.types);
        let begin = move || {
            let take = Mutex::new(Take { rpc: place, ..Take::default() });
            let tape = Arc::new(Tape { take, types, at_status: Box::new(|_| ()) });
            lock(&tapes).push(tape.clone());
            tape
        };
        Draft::new(rpc.target.clone(), Role::Delegate).activate(relay(
            rpc,
            upstream.clone(),
            begin,
        ));
    }
    core.at_end(move |has_passed| {
        let takes = Vec::from_iter(lock(&tapes).iter().map(|tape| lock(&tape.take).clone()));
        // A test that made no call has most likely returned early.
        let is_worth_saving = has_passed && !(takes.is_empty() && path.is_file());
        let text = is_worth_saving.then(|| write::write(&takes, &rpcs))?;
        let saved = text.and_then(|text| save(&path, &text).map_err(|cause| cause.to_string()));
        saved.err().map(|cause| Failure::Unsaved { file, cause })
    });
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording")
            .field("path", &self.path)
            .field("mode", &self.mode)
            .finish_non_exhaustive()
    }
}
