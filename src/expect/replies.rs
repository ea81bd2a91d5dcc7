//! The replies that need no async code from the test.

use std::pin::Pin;
use std::task::{Context, Poll};

use protomock_match::ProtoMessage;
use tokio_stream::Stream;
use tonic::Status;

use super::builder::ExpectationBuilder;
use super::draft::{or_panic, panic_if_ok};
use super::kind::{
    Bidirectional, ClientStreaming, ServerStreaming, SingleReply, StreamedReply, WholeRequest,
};
use super::listed::Replies;
use super::script::Script;
use crate::call::{Fault, Payload, Received, typed};
use crate::engine::{Count, Expectation};
use crate::reply::{Exclusive, Needs, Reply, Responder};

/// `make` gets the request and the number of earlier calls.
fn ready(
    needs: Needs,
    make: impl Fn(&Received, usize) -> Result<Reply, Status> + Send + Sync + 'static,
) -> Responder {
    Responder::Ready(needs, Box::new(make))
}

fn many<Resp: Payload>(replies: impl IntoIterator<Item = Resp, IntoIter: Send + 'static>) -> Reply {
    Reply::stream(Listed(Box::new(replies.into_iter())))
}

/// A list as a stream. Unlike tokio's it spends no budget, so it is never left half sent.
struct Listed<I>(Box<I>);

impl<I: Iterator> Stream for Listed<I> {
    type Item = Result<I::Item, Status>;

    fn poll_next(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        Poll::Ready(self.0.next().map(Ok))
    }
}

impl<K, Req, Resp> ExpectationBuilder<K, Req, Resp> {
    /// Fails the call with `status`. It does not wait for the end of an upload.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().fails(tonic::Status::unavailable("closed"));
    /// ```
    #[track_caller]
    pub fn fails(self, status: Status) -> Expectation {
        panic_if_ok(&status);
        self.draft.activate(ready(Needs::Nothing, move |_, _| Err(status.clone())))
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

    /// Breaks the call below gRPC, without waiting for an upload. With a
    /// [`reply_header`](Self::reply_header) that happens after the headers. See [`Fault`].
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().faults(Fault::disconnect());
    /// ```
    ///
    /// # Panics
    /// With a trailer, and for [`Fault::http`] with a header: neither could reach the client.
    #[track_caller]
    pub fn faults(self, fault: Fault) -> Expectation {
        or_panic(self.draft.behaviour.options.check(&fault));
        self.draft.activate(Responder::Fault(fault))
    }

    /// Makes each matching call a failure, whatever else would take it.
    ///
    /// With [`after`](Self::after) or [`in_sequence`](Self::in_sequence) it holds only in its turn: from
    /// when all before it have had their least number of calls, until one after it is called.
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
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_track().script(Script::new().send(Update::default()).hang());
    /// ```
    #[track_caller]
    pub fn script(self, script: Script<Req, Resp>) -> Expectation
    where
        K: StreamedReply,
    {
        or_panic(script.steps.check_kind(K::STREAMS_REQUESTS));
        if let Some(fault) = script.steps.fault() {
            or_panic(self.draft.behaviour.options.check(fault));
        }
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
        self.draft.activate(ready(Needs::ItsEnd, move |_, _| Ok(Reply::one(reply.clone()))))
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
            panic_if_ok(status);
        }
        self.draft.set_count(Count::exactly(replies.len()), "returns_each");
        self.draft.activate(ready(Needs::ItsEnd, move |_, earlier| {
            replies[earlier].clone().map(Reply::one)
        }))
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
        self.draft.activate(ready(Needs::Messages, move |call, _| {
            respond.run(|f| f(K::seen(call))).map(Reply::one)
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
        self.draft.activate(ready(Needs::Nothing, move |_, _| Ok(Reply::one(reply.clone()))))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<ServerStreaming, Req, Resp> {
    /// Streams `replies`, then ends with success.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_track().returns([Update { place: "depot".into() }, Update { place: "van".into() }]);
    /// ```
    #[track_caller]
    pub fn returns(self, replies: impl Replies<Resp>) -> Expectation {
        self.draft.activate(ready(Needs::Nothing, move |_, _| Ok(many(replies.clone()))))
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
        self.draft.activate(ready(Needs::Messages, move |call, _| {
            respond.run(|f| f(call.message())).map(many)
        }))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<Bidirectional, Req, Resp> {
    /// Streams `replies` whatever the client sends, then ends with success.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_chat().returns([Note { text: "welcome".into() }]);
    /// ```
    #[track_caller]
    pub fn returns(self, replies: impl Replies<Resp>) -> Expectation {
        self.draft.activate(ready(Needs::Nothing, move |_, _| Ok(many(replies.clone()))))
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
        self.draft.activate(Responder::EachMessage(Box::new(move |message| {
            Ok(Box::new(respond.run(|f| f(typed(message)))?))
        })))
    }
}
