//! The replies that need no async code from the test.

use std::sync::Arc;

use tokio_stream::StreamExt;
use tonic::{Code, Status};

use super::behaviour::{Exchange, Needs, RESPONDER, Responder};
use super::builder::ExpectationBuilder;
use super::kind::{
    Bidirectional, ClientStreaming, ServerStreaming, SingleReply, StreamedReply, WholeRequest,
};
use super::script::Script;
use crate::call::message::{Boxed, Payload, typed};
use crate::call::received::Call;
use crate::call::window;
use crate::engine::{Count, Expectation, guarded};
use crate::matcher::ProtoMessage;
use crate::reply::exclusive::Exclusive;
use crate::reply::outcome::Outcome;
use crate::reply::reply_stream::erased;

/// What `returns` takes on a stream of replies: anything that can be cloned for each call and
/// iterated, such as an array, a `Vec` or an endless iterator. It is read only as the client reads.
///
/// ```
/// # use protomock::{Controller, demo::*};
/// # let ctrl = Controller::new();
/// # let shop = MockShopClient::new(&ctrl);
/// shop.stub_track().returns((1..).map(|mile| Update { place: format!("mile {mile}") }));
/// ```
#[diagnostic::on_unimplemented(
    message = "this RPC replies with a stream of `{Resp}`, and `{Self}` is not one",
    label = "expected a list of `{Resp}`",
    note = "write `returns([reply])`, or pass any iterator that is `Clone + Send + Sync + 'static`"
)]
pub trait Replies<Resp>:
    IntoIterator<Item = Resp, IntoIter: Send> + Clone + Send + Sync + 'static
{
}

#[diagnostic::do_not_recommend]
impl<Resp, I> Replies<Resp> for I where
    I: IntoIterator<Item = Resp, IntoIter: Send> + Clone + Send + Sync + 'static
{
}

fn plain(needs: Needs, respond: impl Fn(&Call) -> Outcome + Send + Sync + 'static) -> Responder {
    Responder::Plain(needs, Box::new(respond))
}

fn canned(
    needs: Needs,
    reply: impl Fn(usize) -> Result<Boxed, Status> + Send + Sync + 'static,
) -> Responder {
    Responder::Canned(needs, Box::new(reply))
}

fn boxed(reply: Result<impl Payload, Status>) -> Result<Boxed, Status> {
    Ok(Box::new(reply?))
}

fn many<Resp: Payload>(replies: impl Iterator<Item = Resp> + Send + 'static) -> Outcome {
    Outcome::stream(erased(tokio_stream::iter(replies.map(Ok))))
}

#[track_caller]
pub(crate) fn refuse_ok(status: &Status) {
    assert!(
        status.code() != Code::Ok,
        "a failure cannot have `Code::Ok`; use another code, or reply"
    );
}

impl<K, Req, Resp> ExpectationBuilder<K, Req, Resp> {
    /// Fails the call with `status`. An upload is refused without waiting for its end.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().fails(tonic::Status::unavailable("closed"));
    /// ```
    #[track_caller]
    pub fn fails(self, status: Status) -> Expectation {
        refuse_ok(&status);
        self.draft.activate(plain(Needs::Nothing, move |_| status.clone().into()))
    }

    /// Never answers, so that the caller's deadline or cancellation can be tested.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.expect_place().hangs();
    ///
    /// let mut request = tonic::Request::new(Order::default());
    /// request.set_timeout(std::time::Duration::from_secs(30));
    /// assert_eq!(shop.place(request).await.unwrap_err().code(), tonic::Code::Cancelled);
    /// # }
    /// ```
    #[track_caller]
    pub fn hangs(self) -> Expectation {
        self.draft.activate(Responder::Hang)
    }

    /// Makes each matching call a failure, whatever else would take it, and whatever the order.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.expect_place().withf(|order| order.lines.is_empty()).never();
    /// ```
    #[track_caller]
    pub fn never(self) -> Expectation {
        self.draft.never()
    }

    /// Plays `script` for each call.
    #[track_caller]
    pub fn script(self, script: Script<Req, Resp>) -> Expectation
    where
        K: StreamedReply,
    {
        assert!(
            K::STREAMS_REQUESTS || !script.steps.expects_anything(),
            "a server-streaming call has one request, so its script cannot `expect`; use `with`"
        );
        self.draft.activate(Responder::Script(script.steps))
    }
}

impl<K: SingleReply + WholeRequest<Req>, Req: ProtoMessage, Resp: ProtoMessage>
    ExpectationBuilder<K, Req, Resp>
{
    /// Replies with a clone of `reply`. An upload is read to its end first.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().returns(Receipt { number: 7 });
    /// ```
    #[track_caller]
    pub fn returns(self, reply: Resp) -> Expectation {
        self.draft.activate(canned(Needs::ItsEnd, move |_| Ok(Box::new(reply.clone()))))
    }

    /// Gives each call the next of `replies`, and expects exactly that many calls.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # use tonic::{Request, Status};
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.expect_place().returns_each([Err(Status::unavailable("busy")), Ok(Receipt::default())]);
    ///
    /// assert!(shop.place(Request::new(Order::default())).await.is_err());
    /// assert!(shop.place(Request::new(Order::default())).await.is_ok());
    /// # }
    /// ```
    #[track_caller]
    pub fn returns_each(
        mut self,
        replies: impl IntoIterator<Item = Result<Resp, Status>>,
    ) -> Expectation {
        let replies: Vec<_> = replies.into_iter().collect();
        assert!(
            !replies.is_empty(),
            "`returns_each` was given no reply; for no call use `never()`"
        );
        for status in replies.iter().filter_map(|reply| reply.as_ref().err()) {
            refuse_ok(status);
        }
        self.draft.set_count(Count::exactly(replies.len()), "returns_each");
        self.draft.activate(canned(Needs::ItsEnd, move |earlier| boxed(replies[earlier].clone())))
    }

    /// Replies with what `respond` makes of the request.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_restock().returning(|lines| Ok(Receipt { number: lines.len() as u64 }));
    /// ```
    #[track_caller]
    pub fn returning(
        self,
        respond: impl FnMut(&K::Seen) -> Result<Resp, Status> + Send + 'static,
    ) -> Expectation {
        let respond = Exclusive::new(respond);
        self.draft.activate(plain(Needs::Messages, move |call| {
            boxed(respond.run(|f| f(K::seen(call)))).map(Outcome::message).into()
        }))
    }
}

impl<Req, Resp: ProtoMessage> ExpectationBuilder<ClientStreaming, Req, Resp> {
    /// Replies with a clone of `reply` without waiting for the end of the upload.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.expect_restock().returns_early(Receipt { number: 7 });
    ///
    /// let unfinished = tonic::Request::new(Box::pin(tokio_stream::pending()) as _);
    /// assert_eq!(shop.restock(unfinished).await.unwrap().get_ref().number, 7);
    /// # }
    /// ```
    #[track_caller]
    pub fn returns_early(self, reply: Resp) -> Expectation {
        self.draft.activate(canned(Needs::Nothing, move |_| Ok(Box::new(reply.clone()))))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<ServerStreaming, Req, Resp> {
    /// Streams `replies`, then ends with success.
    #[track_caller]
    pub fn returns(self, replies: impl Replies<Resp>) -> Expectation {
        self.draft.activate(plain(Needs::Nothing, move |_| many(replies.clone().into_iter())))
    }

    /// Streams the replies that `respond` makes of the request.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_track().returning(|order| Ok([Update { place: format!("{} is home", order.id) }]));
    /// ```
    #[track_caller]
    pub fn returning<I>(
        self,
        respond: impl FnMut(&Req) -> Result<I, Status> + Send + 'static,
    ) -> Expectation
    where
        I: IntoIterator<Item = Resp, IntoIter: Send + 'static>,
    {
        let respond = Exclusive::new(respond);
        self.draft.activate(plain(Needs::Messages, move |call| {
            respond.run(|f| f(call.message())).map(|replies| many(replies.into_iter())).into()
        }))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<Bidirectional, Req, Resp> {
    /// Streams `replies` whatever the client sends, then ends with success.
    #[track_caller]
    pub fn returns(self, replies: impl Replies<Resp>) -> Expectation {
        self.draft.activate(plain(Needs::Nothing, move |_| many(replies.clone().into_iter())))
    }

    /// Answers each message with one reply. The stream ends when the client's does, or at an `Err`.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_chat().returning(|note| Ok(Note { text: note.text.to_uppercase() }));
    /// ```
    #[track_caller]
    pub fn returning(
        self,
        respond: impl FnMut(&Req) -> Result<Resp, Status> + Send + 'static,
    ) -> Expectation {
        let respond = Exclusive::new(respond);
        let respond: Arc<PerMessage> =
            Arc::new(move |message| Ok(Box::new(respond.run(|f| f(typed(message)))?)));
        self.draft.activate(Responder::Handler(Box::new(move |exchange| {
            Box::pin(std::future::ready(reply_to_each(exchange, respond.clone())))
        })))
    }
}

type PerMessage = dyn Fn(&dyn Payload) -> Result<Boxed, Status> + Send + Sync;

fn reply_to_each(
    Exchange { target, site, mut inbox, .. }: Exchange,
    respond: Arc<PerMessage>,
) -> Outcome {
    let (outbox, replies) = window::channel(window::CONTROLLER_ENDED);
    target.clone().run(async move {
        let converse = async {
            while let Some(message) = inbox.next().await.transpose()? {
                let reply = guarded(|| respond(&*message))
                    .map_err(|panic| target.panicked(site, (RESPONDER, panic)))?;
                if !outbox.send(reply?).await {
                    break;
                }
            }
            Ok(())
        };
        let result = converse.await;
        outbox.end(result);
    });
    Outcome::stream(Box::pin(replies))
}
