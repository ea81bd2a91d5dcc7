//! Calls that the test answers by hand.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use protomock_match::ProtoMessage;
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::builder::ExpectationBuilder;
use super::draft::panic_if_ok;
use super::kind::{SingleReply, StreamedReply};
use crate::call::{Boxed, typed};
use crate::engine::{Core, Expectation, either};
use crate::reply::{Handed, Responder};

impl<K, Req, Resp> ExpectationBuilder<K, Req, Resp> {
    /// Hands each call to the test. A stream of replies gets its headers at once.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # async fn play(shop: MockShopClient) {
    /// let mut orders = shop.expect_place().interactive();
    /// // Start the code under test in a task, and then:
    /// orders.next_call().await.reply(Receipt { number: 7 });
    /// # }
    /// ```
    #[track_caller]
    pub fn interactive(self) -> Interactive<K, Req, Resp> {
        let (sender, calls) = mpsc::unbounded_channel();
        let core = self.draft.target.core.clone();
        let expectation = self.draft.activate(Responder::ByHand(sender));
        Interactive { calls, core, expectation, types: PhantomData }
    }
}

/// The calls that an [`interactive`](ExpectationBuilder::interactive) expectation takes.
///
/// ```
/// use protomock::{Controller, demo::*};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let ctrl = Controller::new();
/// let shop = MockShopClient::new(&ctrl);
/// let mut tracking = shop.expect_track().interactive();
///
/// let request = tonic::Request::new(TrackRequest { id: "a".into() });
/// let mut updates = shop.track(request).await.unwrap().into_inner();
///
/// let mut call = tracking.next_call().await;
/// assert_eq!(call.receive().await.unwrap().id, "a");
/// call.send(Update { place: "depot".into() }).await.unwrap();
/// assert_eq!(updates.message().await.unwrap().unwrap().place, "depot");
/// drop(updates);
/// call.cancelled().await;
/// # }
/// ```
#[must_use = "a call fails unless this handle is there to take it"]
pub struct Interactive<K, Req, Resp> {
    calls: mpsc::UnboundedReceiver<Handed>,
    core: Arc<Core>,
    expectation: Expectation,
    types: PhantomData<fn(K, Resp) -> Req>,
}

impl<K, Req, Resp> Interactive<K, Req, Resp> {
    /// Waits for the next call.
    ///
    /// # Panics
    /// With the report, if a failure is recorded first: the awaited call may be the one that failed.
    /// Also if the expectation has been cleared, or its controller has ended.
    pub async fn next_call(&mut self) -> OpenCall<K, Req, Resp> {
        let failed = async {
            self.core.failed().await;
            self.core.panic_if_failed();
            None
        };
        let handed =
            self.core.watched(Some("`next_call()`"), either(self.calls.recv(), failed)).await;
        let call = handed.expect("no call can come: the expectation has been cleared");
        OpenCall { has_one_unread: call.inbox.is_none(), call, types: PhantomData }
    }

    /// The expectation, to count its calls or to order another after it.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let tracking = shop.stub_track().interactive();
    /// assert_eq!(tracking.expectation().count(), 0);
    /// ```
    pub fn expectation(&self) -> &Expectation {
        &self.expectation
    }
}

/// A call in which the test plays the server. If it is dropped unanswered, the client gets
/// `Code::Internal`.
///
/// ```
/// # use protomock::{Controller, demo::*};
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// # let ctrl = Controller::new();
/// # let shop = MockShopClient::new(&ctrl);
/// let mut orders = shop.expect_place().interactive();
/// let client = tokio::spawn(async move { shop.place(tonic::Request::new(Order::default())).await });
///
/// orders.next_call().await.reply(Receipt { number: 7 });
/// assert_eq!(client.await.unwrap().unwrap().get_ref().number, 7);
/// # }
/// ```
pub struct OpenCall<K, Req, Resp> {
    call: Handed,
    /// Whether the call has a single request, which `receive` has not returned yet.
    has_one_unread: bool,
    types: PhantomData<fn(K, Resp) -> Req>,
}

impl<K, Req, Resp> OpenCall<K, Req, Resp> {
    fn end(self, result: Result<Option<Boxed>, Status>) {
        // Nobody listens once the client has given up.
        let _ = self.call.end.send(result);
    }
}

impl<K, Req: ProtoMessage, Resp: ProtoMessage> OpenCall<K, Req, Resp> {
    /// The request's metadata.
    pub fn metadata(&self) -> &MetadataMap {
        self.call.request.metadata()
    }

    /// The client's next message, or `None` once it has closed or broken off its stream.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # async fn play(mut call: OpenCall<kind::Bidirectional, Note, Note>) -> Result<(), tonic::Status> {
    /// while let Some(note) = call.receive().await {
    ///     call.send(note).await?;
    /// }
    /// # Ok(()) }
    /// ```
    pub async fn receive(&mut self) -> Option<Req> {
        if std::mem::take(&mut self.has_one_unread) {
            return Some(self.call.request.message::<Req>().clone());
        }
        let message = self
            .call
            .core
            .watched(Some("`receive()`"), self.call.inbox.as_mut()?.next())
            .await?
            .ok()?;
        Some(typed::<Req>(&*message).clone())
    }

    /// Ends the call with `status`.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # async fn play(mut call: OpenCall<kind::Unary, Order, Receipt>) -> Result<(), tonic::Status> {
    /// call.fail(tonic::Status::unavailable("restarting"));
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn fail(self, status: Status) {
        panic_if_ok(&status);
        self.end(Err(status));
    }

    /// Waits until the client has given up: it dropped or cancelled the call, or its deadline passed.
    /// A client that still holds an open stream of requests has not dropped the call.
    pub async fn cancelled(&self) {
        self.call.core.watched(Some("`cancelled()`"), self.call.outbox.closed()).await;
    }
}

impl<K: SingleReply, Req, Resp: ProtoMessage> OpenCall<K, Req, Resp> {
    /// Ends the call with `reply`.
    pub fn reply(self, reply: Resp) {
        self.end(Ok(Some(Box::new(reply))));
    }
}

impl<K: StreamedReply, Req, Resp: ProtoMessage> OpenCall<K, Req, Resp> {
    /// Sends `reply`, and waits if the client has fallen far behind. It fails with `Code::Cancelled`
    /// once the client has given up.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # async fn play(mut call: OpenCall<kind::ServerStreaming, TrackRequest, Update>) -> Result<(), tonic::Status> {
    /// call.send(Update { place: "depot".into() }).await?;
    /// call.finish();
    /// # Ok(()) }
    /// ```
    pub async fn send(&self, reply: Resp) -> Result<(), Status> {
        let is_sent = self.call.outbox.send(Box::new(reply)).await;
        is_sent.then_some(()).ok_or_else(|| Status::cancelled("the client has dropped the stream"))
    }

    /// Ends the stream with `OK`.
    pub fn finish(self) {
        self.end(Ok(None));
    }
}

impl<K, Req, Resp> fmt::Debug for Interactive<K, Req, Resp> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Interactive").field(&self.expectation).finish()
    }
}

impl<K, Req, Resp> fmt::Debug for OpenCall<K, Req, Resp> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "OpenCall({})", self.call.rpc)
    }
}
