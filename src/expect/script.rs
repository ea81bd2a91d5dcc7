use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use protomock_match::__private::panic_if_flawed;
use protomock_match::{Matcher, ProtoMessage};
use tonic::Status;

use super::draft::{or_panic, panic_if_ok};
use super::listed::Replies;
use crate::call::{Fault, typed};
use crate::reply::{Canned, Exclusive, Step, Steps};
use crate::text::Site;

/// The server's part in a stream, step by step. Without [`fail`](Self::fail) it ends with success.
///
/// A message that misses its step is a failure, and so is a step that is still unmet when the
/// controller verifies. Only a stub's script may be left unfinished.
///
/// ```
/// use protomock::{Controller, Script, demo::*, proto_text};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let note = |text: &str| Note { text: text.into() };
/// let ctrl = Controller::new();
/// let shop = MockShopClient::new(&ctrl);
/// shop.expect_chat().script(
///     Script::new()
///         .expect(proto_text("text: 'hello'"))
///         .send(note("welcome"))
///         .wait(std::time::Duration::from_secs(60))
///         .expect_end()
///         .fail(tonic::Status::unavailable("closing time")),
/// );
///
/// let notes = tonic::Request::new(Box::pin(tokio_stream::iter([note("hello")])) as _);
/// let mut replies = shop.chat(notes).await.unwrap().into_inner();
/// assert_eq!(replies.message().await.unwrap(), Some(note("welcome")));
/// assert_eq!(replies.message().await.unwrap_err().message(), "closing time");
/// # }
/// ```
///
/// # Panics
/// Adding a step that could never run panics: any after `fail`, `fault`, `hang` or replies that are
/// seen to be endless, one that reads after the end, and `send_headers` after a reply.
#[must_use = "a script does nothing until it is given to `script`"]
pub struct Script<Req, Resp> {
    pub(super) steps: Steps,
    types: PhantomData<fn(Req) -> Resp>,
}

impl<Req: ProtoMessage, Resp: ProtoMessage> Script<Req, Resp> {
    /// Creates a script with no steps. When its last step is done, the stream ends with `OK`.
    pub fn new() -> Self {
        Self { steps: Steps::default(), types: PhantomData }
    }

    /// Waits for the client's next message, which must match.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_chat().script(Script::new().expect(proto_text("text: 'hi'")).send(Note::default()));
    /// ```
    #[track_caller]
    pub fn expect(self, matcher: impl Matcher<Req>) -> Self {
        panic_if_flawed(&matcher);
        self.then(Step::Expect(Arc::new(Box::new(matcher) as Box<dyn Matcher<Req>>)))
    }

    /// [`expect`](Self::expect) for each matcher in turn.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let note = |text: &str| Note { text: text.into() };
    /// let script = Script::new().expect_all([proto_eq(note("a")), proto_eq(note("b"))]).send_headers();
    /// shop.stub_chat().script(script.send_all([note("c"), note("d")]).hang());
    /// ```
    #[track_caller]
    pub fn expect_all(mut self, matchers: impl IntoIterator<Item = impl Matcher<Req>>) -> Self {
        let matchers = matchers.into_iter();
        assert!(
            !is_endless(&matchers),
            "these matchers never end; shorten the iterator with `take`, or use `read_to_end`"
        );
        for matcher in matchers {
            self = self.expect(matcher);
        }
        self
    }

    /// Accepts all that the client sends, until it closes its stream or drops the call.
    ///
    /// ```
    /// # use protomock::{Script, demo::Note};
    /// let sum_up = Script::new().read_to_end().send_with(|last: &Note| last.clone());
    /// ```
    #[track_caller]
    pub fn read_to_end(self) -> Self {
        self.then(Step::ReadToEnd)
    }

    /// Waits for the client to close its stream, or to drop the call. Without this step, further
    /// messages are only recorded.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_chat().script(Script::new().expect(proto_text("text: 'bye'")).expect_end());
    /// ```
    #[track_caller]
    pub fn expect_end(self) -> Self {
        self.then(Step::ExpectEnd)
    }

    /// Sends `reply`.
    #[track_caller]
    pub fn send(self, reply: Resp) -> Self {
        self.then(Step::Send(Arc::new(reply)))
    }

    /// Sends each of `replies` when the client has room for it. They may be endless.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_track().script(Script::new().send_all(vec![Update::default(); 100]));
    /// ```
    #[track_caller]
    pub fn send_all(self, replies: impl Replies<Resp>) -> Self {
        self.send_paced(None, replies)
    }

    /// [`send_all`](Self::send_all), with a wait of one `period` before each reply.
    ///
    /// ```
    /// # use protomock::{Script, demo::Note};
    /// # use std::{iter, time::Duration};
    /// let heartbeat: Script<Note, _> =
    ///     Script::new().send_every(Duration::from_secs(5), iter::repeat(Note::default()));
    /// ```
    #[track_caller]
    pub fn send_every(self, period: Duration, replies: impl Replies<Resp>) -> Self {
        self.send_paced(Some(period), replies)
    }

    #[track_caller]
    fn send_paced(self, period: Option<Duration>, replies: impl Replies<Resp>) -> Self {
        let is_endless = is_endless(&replies.clone().into_iter());
        let canned = |reply: Resp| Arc::new(reply) as Arc<dyn Canned>;
        let replies = Arc::new(move || Box::new(replies.clone().into_iter().map(canned)) as _);
        self.then(Step::SendAll { replies, period, is_endless })
    }

    /// Sends what `compose` makes of the last message that the script has read, or of the request of
    /// a server-streaming call.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let echo = |request: &TrackRequest| Update { place: request.id.clone() };
    /// shop.stub_track().script(Script::new().send_with(echo));
    /// ```
    #[track_caller]
    pub fn send_with(self, compose: impl FnMut(&Req) -> Resp + Send + 'static) -> Self {
        let compose = Exclusive::new(compose);
        self.then(Step::SendWith(Arc::new(move |last| Arc::new(compose.run(|f| f(typed(last)))))))
    }

    /// Sends the headers. A script with this step holds them until then, and with them the client's
    /// call; any other sends them at its start.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let slow_start = Script::new().wait(std::time::Duration::from_secs(5)).send_headers();
    /// shop.stub_track().script(slow_start);
    /// ```
    #[track_caller]
    pub fn send_headers(self) -> Self {
        self.then(Step::SendHeaders)
    }

    /// Waits on tokio's clock.
    #[track_caller]
    pub fn wait(self, duration: Duration) -> Self {
        self.then(Step::Wait(duration))
    }

    /// Ends the stream with `status`.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let lost = tonic::Status::unavailable("restarting");
    /// shop.stub_track().script(Script::new().send(Update::default()).fail(lost));
    /// ```
    #[track_caller]
    pub fn fail(self, status: Status) -> Self {
        panic_if_ok(&status);
        self.then(Step::Fail(status))
    }

    /// Breaks the call below gRPC. What the script has sent arrives first.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_track().script(Script::new().send(Update::default()).fault(Fault::disconnect()));
    /// ```
    #[track_caller]
    pub fn fault(self, fault: Fault) -> Self {
        self.then(Step::Fault(fault))
    }

    /// Leaves the stream open and silent, until the client drops it.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_track().script(Script::new().send(Update::default()).hang());
    /// ```
    #[track_caller]
    pub fn hang(self) -> Self {
        self.then(Step::Hang)
    }

    #[track_caller]
    fn then(mut self, step: Step) -> Self {
        or_panic(self.steps.push(Site::caller(), step));
        self
    }
}

fn is_endless(items: &impl Iterator) -> bool {
    items.size_hint() == (usize::MAX, None)
}

impl<Req: ProtoMessage, Resp: ProtoMessage> Default for Script<Req, Resp> {
    fn default() -> Self {
        Self::new()
    }
}

impl<Req, Resp> Clone for Script<Req, Resp> {
    fn clone(&self) -> Self {
        Self { steps: self.steps.clone(), types: PhantomData }
    }
}

impl<Req, Resp> fmt::Debug for Script<Req, Resp> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Script").field("steps", &self.steps.len()).finish()
    }
}
