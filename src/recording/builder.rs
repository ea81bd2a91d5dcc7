//! The public settings of a recording, and `attach`, which sets one of its three modes.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::{env, fmt, io};

use tonic::body::Body;
use tonic::client::GrpcService;

use super::check::check;
use super::file::load;
use super::read::{Damage, read};
use super::record::record;
use super::replay::replay;
use super::rpcs::{Field, Options, Rpcs};
use super::session::Session;
use crate::call::Codec;
use crate::engine::Controller;
use crate::reply::{BoxError, Upstream};
use crate::text::decoded;

const MODE_VARIABLE: &str = "PROTOMOCK_RECORDING";

/// What a [`Recording`] does with its file and its upstream. The example there sets it.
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
/// # let file = folder.path().join("checkout.txt");
/// # let real = Controller::new();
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
    options: Options,
    mode: Option<RecordingMode>,
}

impl Recording {
    /// A recording in this file. Under `cargo test`, a relative path starts at the crate's folder.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self {
            path: path.as_ref().to_owned(),
            upstream: None,
            options: Options::default(),
            mode: None,
        }
    }

    /// The real service, as any cloneable tonic transport. A replay never touches it, so pass a
    /// lazy channel.
    ///
    /// ```
    /// # use protomock::*;
    /// # fn example() -> Recording {
    /// let shop = tonic::transport::Channel::from_static("http://127.0.0.1:50051").connect_lazy();
    /// Recording::new("tests/checkout.txt").upstream(shop)
    /// # }
    /// ```
    pub fn upstream<T>(self, transport: T) -> Self
    where
        T: GrpcService<Body, Future: Send> + Clone + Send + Sync + 'static,
        T::ResponseBody: http_body::Body<Error: Into<BoxError>> + Send + 'static,
    {
        Self { upstream: Some(Upstream::new(transport)), ..self }
    }

    /// Compares neither requests nor replies at these paths in this message type, as
    /// [`ignoring_fields`](crate::ProtoEq::ignoring_fields) does. They are still kept.
    ///
    /// ```
    /// # use protomock::*;
    /// let recording = Recording::new("tests/checkout.txt").ignoring("shop.Order", ["placed_at"]);
    /// ```
    pub fn ignoring(
        mut self,
        full_name: impl AsRef<str>,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        self.options.ignoring.extend(fields(full_name, paths));
        self
    }

    /// Treats the fields at these paths in this message type as if they were marked `debug_redact`: the
    /// file and this controller's reports leave them out. The live client and the upstream still get
    /// the real values. In a replay such a field of a request is not compared, and that of a reply is
    /// unset.
    ///
    /// ```
    /// let recording = protomock::Recording::new("login.txt")
    ///     .redacting("etcdserverpb.AuthenticateRequest", ["password"])
    ///     .redacting_metadata(["x-session"]);
    /// ```
    pub fn redacting(
        mut self,
        full_name: impl AsRef<str>,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        self.options.redacting.extend(fields(full_name, paths));
        self
    }

    /// Like [`redacting`](Self::redacting), for these keys in the headers and trailers of replies. The
    /// metadata of requests is never kept.
    ///
    /// ```
    /// # use protomock::*;
    /// let recording = Recording::new("tests/checkout.txt").redacting_metadata(["x-session"]);
    /// ```
    pub fn redacting_metadata(mut self, keys: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.options.redacting_metadata.extend(keys.into_iter().map(|key| key.as_ref().to_owned()));
        self
    }

    /// Says that the fields at these paths in this message type hold values that differ in each run,
    /// such as ids.
    ///
    /// Where a recorded value first comes, it is tied to the present one. From then on, each varying
    /// field that held it must hold the present one, and a replay answers with that. So a client that
    /// sends another id than it was given still fails.
    ///
    /// ```
    /// let recording = protomock::Recording::new("lease.txt")
    ///     .varying("etcdserverpb.LeaseGrantResponse", ["ID"])
    ///     .varying("etcdserverpb.PutRequest", ["lease"]);
    /// ```
    pub fn varying(
        mut self,
        full_name: impl AsRef<str>,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        self.options.varying.extend(fields(full_name, paths));
        self
    }

    /// Lets equal requests to these RPCs come more or fewer times than they were recorded, though at
    /// least once. A replay repeats the last reply, and a check compares only the last.
    ///
    /// ```
    /// let recording = protomock::Recording::new("job.txt").polling(["google.longrunning.Operations/GetOperation"]);
    /// ```
    pub fn polling(mut self, rpcs: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.options.polling.extend(rpcs.into_iter().map(|rpc| rpc.as_ref().to_owned()));
        self
    }

    /// The default is what `$PROTOMOCK_RECORDING` says, or else `Replay`.
    ///
    /// ```
    /// # use protomock::*;
    /// let recording = Recording::new("tests/checkout.txt").mode(RecordingMode::Check);
    /// ```
    pub fn mode(self, mode: RecordingMode) -> Self {
        Self { mode: Some(mode), ..self }
    }

    /// Sets the recording on the mocks that `controller` has by now.
    ///
    /// # Errors
    /// If the file cannot be read, or a type, a path or an RPC is misspelt. Nothing is set then.
    #[track_caller]
    pub fn attach(self, controller: &Controller) -> io::Result<()> {
        let file: &'static str = self.path.display().to_string().leak();
        let rejected =
            |cause: String| io::Error::new(io::ErrorKind::InvalidInput, format!("{file}: {cause}"));
        let mode = self.mode.map_or_else(mode_from_environment, Ok).map_err(rejected)?;
        let path = std::path::absolute(&self.path)?;
        // A test that is run again and again records or checks once, and then replays that.
        let judge = controller.core.judge().filter(|_| mode != RecordingMode::Replay);
        let earlier_outputs = judge.and_then(|judge| judge.attach_recording());
        let mode = if earlier_outputs.is_some() { RecordingMode::Replay } else { mode };
        let unsaved =
            earlier_outputs.and_then(|outputs| outputs.iter().rfind(|output| output.path == path));
        let core = &controller.core;
        let rpcs = Arc::new(Rpcs::of(core, &self.options).map_err(rejected)?);
        let upstream = || {
            let mut coded =
                rpcs.all.iter().filter(|rpc| !matches!(rpc.target.method.codec, Codec::Prost(_)));
            match (&self.upstream, coded.next()) {
                (None, _) => Err(rejected(format!("{mode:?} needs `upstream(..)`"))),
                (_, Some(rpc)) => Err(rejected(format!(
                    "{} has a codec of its own, so it can only be replayed",
                    rpc.target.rpc
                ))),
                (Some(upstream), None) => Ok(upstream),
            }
        };
        let session = || match unsaved {
            Some(output) => parse(&output.text, file, rpcs.clone()),
            None => parse(&open(&path, file)?, file, rpcs.clone()),
        };
        match mode {
            RecordingMode::Replay => replay(&session()?).map_err(|damage| damaged(file, damage))?,
            RecordingMode::Record => record(core, rpcs.clone(), upstream()?, path.clone(), file),
            RecordingMode::Check => {
                let upstream = upstream()?;
                check(core, &session()?, upstream);
            }
        }
        core.may_relay.fetch_or(mode != RecordingMode::Replay, Ordering::SeqCst);
        let keys = rpcs.secrets.keys.iter().map(|key| key.as_str().to_owned());
        for name in rpcs.secrets.fields.field_names().chain(keys) {
            core.secret_names.get_or_init(Default::default).add(name);
        }
        Ok(())
    }
}

fn fields(
    full_name: impl AsRef<str>,
    paths: impl IntoIterator<Item = impl AsRef<str>>,
) -> Vec<Field> {
    paths.into_iter().map(|path| (full_name.as_ref().into(), path.as_ref().into())).collect()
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

fn open(path: &Path, file: &str) -> io::Result<String> {
    let bytes = load(path).map_err(|cause| {
        let is_missing = cause.kind() == io::ErrorKind::NotFound;
        let remedy =
            is_missing.then(|| format!("; to record it, run the test with {MODE_VARIABLE}=record"));
        io::Error::new(
            cause.kind(),
            format!("cannot read {file}: {cause}{}", remedy.unwrap_or_default()),
        )
    })?;
    let not_text = |line| (line as u32, "this is not UTF-8; save the file as that".into());
    decoded(&bytes).map_err(|line| damaged(file, not_text(line)))
}

fn parse(text: &str, file: &'static str, rpcs: Arc<Rpcs>) -> io::Result<Arc<Session>> {
    // The file may be older than a `redacting`.
    let calls = read(text, &rpcs.all).and_then(|calls| {
        calls.into_iter().map(|call| rpcs.without_secrets(call)).collect::<Result<_, _>>()
    });
    Ok(Session::new(file, rpcs, calls.map_err(|damage| damaged(file, damage))?))
}

fn damaged(file: &str, (line, cause): Damage) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("{file}:{line}: {cause}"))
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording")
            .field("path", &self.path)
            .field("mode", &self.mode)
            .finish_non_exhaustive()
    }
}
