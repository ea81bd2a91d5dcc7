//! The builder, up to its reply.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use http::{HeaderName, HeaderValue};
use protomock_match::__private::panic_if_flawed;
use protomock_match::{Matcher, ProtoMessage, satisfies};
use tonic::metadata::MetadataMap;

use super::checks::{DeadlineCheck, FirstCheck, MessageCheck, MetadataCheck, Wanted};
use super::draft::{Draft, or_panic};
use super::kind::{
    Bidirectional, ClientStreaming, ServerStreaming, StreamedRequest, Unary, WholeRequest,
};
use crate::call::metadata::{self, binary_entry, text_entry};
use crate::call::typed;
use crate::engine::{Count, Expectation, Sequence, Times};
use crate::reply::Exclusive;
use crate::text::Site;

/// Builds an expectation or a stub. It takes no call until it is given its reply.
///
/// `K` is the RPC's [`kind`](crate::kind). All conditions must hold. A call is answered by the first
/// of these that applies:
///
/// 1. a matching [`never`](Self::never), which is a failure;
/// 2. the oldest expectation that matches, has calls left, and is not held back by its order;
/// 3. the newest matching stub;
/// 4. the delegate;
/// 5. a failure.
///
/// ```
/// use protomock::{Controller, demo::*, predicate, proto_text};
/// use std::time::Duration;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let ctrl = Controller::new();
/// let shop = MockShopClient::new(&ctrl);
/// shop.expect_place()
///     .with(proto_text("id: 'a'"))
///     .withf(|order| order.lines.is_empty())
///     .with_metadata("x-tenant", "acme")
///     .with_metadata_matching("x-tenant", predicate::str::starts_with("a"))
///     .without_metadata("authorization")
///     .with_deadline(predicate::le(Duration::from_secs(5)))
///     .times(1..=3)
///     .inspect(|order| println!("placing {}", order.id))
///     .delay(Duration::from_secs(1))
///     .reply_header("x-region", "eu")
///     .reply_trailer_bin("x-cost-bin", [1, 2])
///     .returns(Receipt { number: 7 });
///
/// let mut request = tonic::Request::new(Order { id: "a".into(), ..Order::default() });
/// request.metadata_mut().insert("x-tenant", "acme".parse().unwrap());
/// request.set_timeout(Duration::from_secs(2));
/// assert_eq!(shop.place(request).await.unwrap().metadata().get("x-region").unwrap(), "eu");
/// # }
/// ```
///
/// # Panics
/// A method panics, at the caller's line, if its arguments could never make sense: an empty range,
/// an invalid metadata key or value, a condition on `content-type` or `te`, or an order across two
/// controllers.
#[must_use = "an expectation does nothing until it has a reply: add `.returns(..)`, `.fails(..)` or `.never()`"]
pub struct ExpectationBuilder<K, Req, Resp> {
    pub(super) draft: Draft,
    types: PhantomData<fn(K, Req) -> Resp>,
}

impl<K, Req, Resp> ExpectationBuilder<K, Req, Resp> {
    pub(crate) fn new(draft: Draft) -> Self {
        Self { draft, types: PhantomData }
    }

    /// Takes only a request that matches. On a client-streaming RPC the matcher sees a `Vec` of all
    /// the messages: see [`messages`](crate::messages).
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().with(proto_text("id: 'a'").partially()).returns(Receipt::default());
    /// ```
    #[track_caller]
    pub fn with(mut self, matcher: impl Matcher<K::Seen>) -> Self
    where
        K: WholeRequest<Req>,
        Req: 'static,
    {
        panic_if_flawed(&matcher);
        let check = MessageCheck::<K, Req, _>(matcher, PhantomData);
        self.draft.behaviour.message_checks.push(Box::new(check));
        self
    }

    /// Takes only a call whose first message matches. The reply and the history still get that
    /// message. A stream that ends with none does not match.
    ///
    /// A call whose choice comes to this candidate waits for its first message, and gets no headers
    /// until then.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*, proto_text};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_chat().with_first(proto_text("text: 'watch tea'")).returns([Note::default()]);
    /// ```
    #[track_caller]
    pub fn with_first(mut self, matcher: impl Matcher<Req>) -> Self
    where
        K: StreamedRequest,
        Req: 'static,
    {
        panic_if_flawed(&matcher);
        let check = FirstCheck(Box::new(Box::new(matcher) as Box<dyn Matcher<Req>>));
        self.draft.behaviour.first_checks.push(Box::new(check));
        self
    }

    /// Takes only a request for which `test` is true. It may run more than once for one call.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().withf(|order| order.lines.len() > 2).returns(Receipt::default());
    /// ```
    #[track_caller]
    pub fn withf(self, test: impl Fn(&K::Seen) -> bool + Send + Sync + 'static) -> Self
    where
        K: WholeRequest<Req>,
        Req: 'static,
    {
        let site = Site::caller();
        self.with(satisfies(format!("a request that the closure at {site} accepts"), test))
    }

    /// Takes only a call that has `value` among its values for `key`.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().with_metadata("x-tenant", "acme").returns(Receipt::default());
    /// ```
    #[track_caller]
    pub fn with_metadata(self, key: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        let (key, value) = or_panic(text_entry(key.as_ref(), value.as_ref()));
        self.with_entry(key, Wanted::Value(value.as_bytes().into()))
    }

    /// [`with_metadata`](Self::with_metadata) for a key that ends in `-bin`.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place()
    ///     .with_metadata_bin("x-trace-bin", [1, 2])
    ///     .reply_header_bin("x-trace-bin", [1, 2])
    ///     .reply_trailer("x-cost", "3")
    ///     .returns(Receipt::default());
    /// ```
    #[track_caller]
    pub fn with_metadata_bin(self, key: impl AsRef<str>, value: impl AsRef<[u8]>) -> Self {
        let (key, _) = or_panic(binary_entry(key.as_ref(), &[]));
        self.with_entry(key, Wanted::Value(value.as_ref().into()))
    }

    /// Takes only a call that has exactly these values for `key`, in this order. They are bytes if
    /// the key ends in `-bin`, and text otherwise.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().with_metadata_values("x-via", ["edge", "core"]).returns(Receipt::default());
    /// ```
    #[track_caller]
    pub fn with_metadata_values(
        self,
        key: impl AsRef<str>,
        values: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Self {
        let name = or_panic(metadata::key(key.as_ref()));
        let values: Vec<Vec<u8>> = values.into_iter().map(|value| value.as_ref().into()).collect();
        for value in values.iter().filter(|_| !metadata::is_binary(&name)) {
            or_panic(text_entry(key.as_ref(), &String::from_utf8_lossy(value)));
        }
        self.with_entry(
            name,
            if values.is_empty() { Wanted::Absent } else { Wanted::Values(values) },
        )
    }

    /// Takes only a call with a value for `key` that matches.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let bearer = predicate::str::starts_with("Bearer ");
    /// shop.stub_place().with_metadata_matching("authorization", bearer).returns(Receipt::default());
    /// ```
    #[track_caller]
    pub fn with_metadata_matching(self, key: impl AsRef<str>, matcher: impl Matcher<str>) -> Self {
        self.with_entry(
            or_panic(metadata::text_key(key.as_ref())),
            Wanted::Matching(Box::new(matcher)),
        )
    }

    /// Takes only a call with no value for `key`. A call with no deadline has no `grpc-timeout`.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().without_metadata("authorization").fails(tonic::Status::unauthenticated(""));
    /// ```
    #[track_caller]
    pub fn without_metadata(self, key: impl AsRef<str>) -> Self {
        self.with_entry(or_panic(metadata::key(key.as_ref())), Wanted::Absent)
    }

    #[track_caller]
    fn with_entry(mut self, key: HeaderName, wanted: Wanted) -> Self {
        let key = or_panic(metadata::for_request(key));
        self.draft.behaviour.head_checks.push(Box::new(MetadataCheck { key, wanted }));
        self
    }

    /// Takes only a call that has a deadline, and whose timeout, as given to `set_timeout`, matches.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let at_most_5s = predicate::le(std::time::Duration::from_secs(5));
    /// shop.stub_place().with_deadline(at_most_5s).returns(Receipt::default());
    /// ```
    pub fn with_deadline(mut self, matcher: impl Matcher<Duration>) -> Self {
        self.draft.behaviour.head_checks.push(Box::new(DeadlineCheck(Box::new(matcher))));
        self
    }

    /// Sets how many calls there must be: a number or any range. The default is exactly one.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.expect_place().times(..=3).returns(Receipt::default());
    /// ```
    #[track_caller]
    pub fn times(mut self, times: impl Times) -> Self {
        let cause = "`times` was given an empty range, which no number of calls is in; for none use `never()`";
        self.draft.set_count(or_panic(Count::new(&times).ok_or(cause)), "times");
        self
    }

    /// Takes a call only once `earlier`, and all before that, have had their least number of calls.
    /// Its first call then retires them all.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let placed = shop.expect_place().times(..).returns(Receipt::default());
    /// shop.expect_track().times(..).after(&placed).returns([]);
    /// ```
    #[track_caller]
    pub fn after(mut self, earlier: &Expectation) -> Self {
        self.draft.after(earlier);
        self
    }

    /// Puts it [`after`](Self::after) the last step of `sequence`, and makes it the last step.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let visit = Sequence::new();
    /// shop.expect_place().in_sequence(&visit).returns(Receipt::default());
    /// shop.expect_track().in_sequence(&visit).returns([]);
    /// # ctrl.finish().unwrap_err();
    /// ```
    #[track_caller]
    pub fn in_sequence(mut self, sequence: &Sequence) -> Self {
        self.draft.in_sequence(sequence);
        self
    }

    /// Holds the reply back on tokio's clock. The test's closures run first. Two delays add up.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().delay(std::time::Duration::from_secs(5)).returns(Receipt::default());
    /// ```
    pub fn delay(mut self, duration: Duration) -> Self {
        let delay = &mut self.draft.behaviour.options.delay;
        *delay = Some(delay.unwrap_or_default().saturating_add(duration));
        self
    }

    /// Reads a request stream no further ahead of the answer than a tonic server does, which is about
    /// 1 MiB. So the client stalls while the answer [`hangs`](Self::hangs), or while a script waits.
    ///
    /// Without it the mock keeps reading, so that its history has every message.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_restock().back_pressure().hangs();
    /// ```
    pub fn back_pressure(mut self) -> Self
    where
        K: StreamedRequest,
    {
        self.draft.behaviour.has_back_pressure = true;
        self
    }

    /// Adds a header to the reply. On a reply stream, [`fails`](Self::fails) and
    /// [`hangs`](Self::hangs) then take effect after the headers.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().reply_header("x-region", "eu").returns(Receipt::default());
    /// ```
    #[track_caller]
    pub fn reply_header(mut self, key: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        add(&mut self.draft.behaviour.options.headers, text_entry(key.as_ref(), value.as_ref()));
        self
    }

    /// [`reply_header`](Self::reply_header) for a key that ends in `-bin`.
    #[track_caller]
    pub fn reply_header_bin(mut self, key: impl AsRef<str>, value: impl AsRef<[u8]>) -> Self {
        add(&mut self.draft.behaviour.options.headers, binary_entry(key.as_ref(), value.as_ref()));
        self
    }

    /// Adds a trailer to the reply, whether it succeeds or fails.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().reply_trailer("retry-after", "5").fails(tonic::Status::unavailable("busy"));
    /// ```
    #[track_caller]
    pub fn reply_trailer(mut self, key: impl AsRef<str>, value: impl AsRef<str>) -> Self {
        add(&mut self.draft.behaviour.options.trailers, text_entry(key.as_ref(), value.as_ref()));
        self
    }

    /// [`reply_trailer`](Self::reply_trailer) for a key that ends in `-bin`.
    #[track_caller]
    pub fn reply_trailer_bin(mut self, key: impl AsRef<str>, value: impl AsRef<[u8]>) -> Self {
        add(&mut self.draft.behaviour.options.trailers, binary_entry(key.as_ref(), value.as_ref()));
        self
    }

    fn inspect_whole(mut self, inspect: impl FnMut(&K::Seen) + Send + 'static) -> Self
    where
        K: WholeRequest<Req>,
    {
        let inspect = Exclusive::new(inspect);
        let seen = K::seen as fn(&_) -> &K::Seen;
        self.draft
            .behaviour
            .inspectors
            .push(Box::new(move |call| inspect.run(|inspect| inspect(seen(call)))));
        self
    }
}

#[track_caller]
fn add(metadata: &mut MetadataMap, entry: Result<(HeaderName, HeaderValue), String>) {
    let (key, value) = or_panic(entry.and_then(metadata::for_reply));
    metadata.as_mut().append(key, value);
}

impl<Req: ProtoMessage, Resp> ExpectationBuilder<Unary, Req, Resp> {
    /// Shows each request that it takes to `inspect`, before the reply.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().inspect(|order| assert!(!order.id.is_empty())).returns(Receipt::default());
    /// ```
    pub fn inspect(self, inspect: impl FnMut(&Req) + Send + 'static) -> Self {
        self.inspect_whole(inspect)
    }
}

impl<Req: ProtoMessage, Resp> ExpectationBuilder<ServerStreaming, Req, Resp> {
    /// Shows each request that it takes to `inspect`, before the reply.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_track().inspect(|request| assert!(!request.id.is_empty())).returns([]);
    /// ```
    pub fn inspect(self, inspect: impl FnMut(&Req) + Send + 'static) -> Self {
        self.inspect_whole(inspect)
    }
}

impl<Req: ProtoMessage, Resp> ExpectationBuilder<ClientStreaming, Req, Resp> {
    /// Waits for the end of each upload that it takes, and shows it to `inspect` before the reply.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_restock().inspect(|lines| assert!(lines.len() < 100)).returns(Receipt::default());
    /// ```
    pub fn inspect(self, inspect: impl FnMut(&Vec<Req>) + Send + 'static) -> Self {
        self.inspect_whole(inspect)
    }
}

impl<Req: ProtoMessage, Resp> ExpectationBuilder<Bidirectional, Req, Resp> {
    /// Shows each request message to `inspect` as it arrives.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_chat().inspect(|note| assert!(!note.text.is_empty())).returns([]);
    /// ```
    pub fn inspect(mut self, inspect: impl FnMut(&Req) + Send + 'static) -> Self {
        let inspect = Exclusive::new(inspect);
        self.draft
            .behaviour
            .taps
            .push(Box::new(move |message| inspect.run(|inspect| inspect(typed(message)))));
        self
    }
}

impl<K, Req, Resp> fmt::Debug for ExpectationBuilder<K, Req, Resp> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ExpectationBuilder({} at {})", self.draft.target.rpc, self.draft.site)
    }
}
