//! Draws a combination of features. The right client must pass, and each planted mistake must fail.

use std::sync::Arc;

use fastrand::Rng;

use crate::support::*;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Rpc {
    Place,
    Track,
    Restock,
    Chat,
}

/// What looks at the messages.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Checker {
    ProtoEq,
    PartialText,
    PartialOnly,
    Inspect,
    Returning,
    Replay,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Scope {
    Service,
    Rpc,
}

/// What would take an extra call, and what keeps it from that.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Fallback {
    None,
    StubWithExactCounts,
    DelegateWithExactCounts,
    StubWithANeverInSequence,
}

#[derive(Debug, Clone, Copy)]
struct Features {
    rpc: Rpc,
    route: Route,
    checker: Checker,
    is_mock_rpc: bool,
    calls: usize,
    is_ordered: bool,
    requires_metadata: bool,
    /// What `require_metadata_on` names. With `None`, all calls need the metadata.
    metadata_scope: Option<Scope>,
    fallback: Fallback,
    allows_unserved: bool,
    has_checkpoint: bool,
    /// The first upload is cut half way, and the right client sends it again.
    has_outage: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Mistake {
    ChangedText,
    ChangedZero,
    WrongHeader,
    StaleHeader,
    MissingCall,
    ExtraCall,
    MissingMessage,
    ExtraMessage,
    WrongOrder,
    MisspeltScope,
    ForbiddenByAnotherRoute,
    ForbiddenInAnotherCase,
    NoRetry,
    CancelledAtItsEnd,
}

impl Features {
    fn draw(rng: &mut Rng) -> Self {
        use Checker::*;
        let rpc = rng.choice([Rpc::Place, Rpc::Track, Rpc::Restock, Rpc::Chat]).unwrap();
        let checker =
            rng.choice([ProtoEq, PartialText, PartialOnly, Inspect, Returning, Replay]).unwrap();
        let route = rng.choice(ROUTES).unwrap();
        let mut features = Self {
            rpc,
            route,
            checker,
            is_mock_rpc: rng.bool() && route != Route::Trait,
            calls: rng.usize(1..=3),
            is_ordered: rng.bool() && checker != Replay,
            requires_metadata: rng.bool(),
            metadata_scope: rng.choice([None, Some(Scope::Service), Some(Scope::Rpc)]).unwrap(),
            fallback: Fallback::None,
            allows_unserved: rng.bool(),
            has_checkpoint: rng.bool(),
            has_outage: rng.u8(..4) > 0 && rpc == Rpc::Restock,
        };
        if !features.has_outage {
            let fallbacks = [
                Fallback::None,
                Fallback::StubWithExactCounts,
                Fallback::DelegateWithExactCounts,
                Fallback::StubWithANeverInSequence,
            ];
            features.fallback = fallbacks[rng.usize(..if features.is_ordered { 4 } else { 3 })];
        }
        // A controller's delegate would take the calls that are to go unserved.
        features.allows_unserved &= features.fallback != Fallback::DelegateWithExactCounts;
        features
    }

    /// Sets what answers the calls that the expectation does not take.
    fn set_up_fallback(&self, ctrl: &Controller, shop: Option<&MockShopClient>, order: &Sequence) {
        macro_rules! set {
            ($stub:ident, $expect:ident, $kind:ident::<$request:ty, $reply:ty>, $value:expr) => {{
                let rpc = || ctrl.$kind::<$request, $reply>(format!("/shop.Shop/{:?}", self.rpc));
                shop.map_or_else(|| rpc().stub(), |shop| shop.$stub()).returns($value);
                if self.fallback == Fallback::StubWithANeverInSequence {
                    let call = shop.map_or_else(|| rpc().expect(), |shop| shop.$expect());
                    call.in_sequence(order).never();
                }
            }};
        }
        match (self.fallback, self.rpc) {
            (Fallback::None, _) => {}
            (Fallback::DelegateWithExactCounts, _) => {
                ctrl.delegate_to(tower::service_fn(async |_| {
                    Ok::<_, std::convert::Infallible>(Status::aborted("").into_http::<String>())
                }));
            }
            (_, Rpc::Place) => set!(stub_place, expect_place, unary::<Order, Receipt>, receipt(1)),
            (_, Rpc::Track) => {
                set!(stub_track, expect_track, server_streaming::<TrackRequest, Update>, [])
            }
            (_, Rpc::Restock) => {
                set!(stub_restock, expect_restock, client_streaming::<Line, Receipt>, receipt(1))
            }
            (_, Rpc::Chat) => set!(stub_chat, expect_chat, bidirectional::<Note, Note>, []),
        }
    }

    /// A matcher of the whole upload leaves a cut one uncounted. A closure has taken it by then.
    fn counts_a_cut_call(&self) -> bool {
        self.has_outage && matches!(self.checker, Checker::Inspect | Checker::Returning)
    }

    fn mistakes(&self) -> Vec<Mistake> {
        use Mistake::*;
        // A bidirectional closure sees each message, and so cannot count them.
        let counts_messages = self.rpc == Rpc::Restock
            || (self.rpc == Rpc::Chat
                && !matches!(self.checker, Checker::Inspect | Checker::Returning));
        let possible = [
            (ChangedText, true),
            (ChangedZero, matches!(self.rpc, Rpc::Place | Rpc::Restock)),
            (WrongHeader, self.requires_metadata),
            (StaleHeader, self.requires_metadata),
            (MissingCall, !self.counts_a_cut_call()),
            (ExtraCall, true),
            (MissingMessage, counts_messages),
            (ExtraMessage, counts_messages),
            (WrongOrder, self.is_ordered),
            (
                MisspeltScope,
                self.requires_metadata && self.fallback != Fallback::DelegateWithExactCounts,
            ),
            (ForbiddenByAnotherRoute, self.allows_unserved),
            (ForbiddenInAnotherCase, self.allows_unserved),
            (NoRetry, self.has_outage),
            (
                CancelledAtItsEnd,
                self.rpc == Rpc::Restock
                    && !matches!(self.checker, Checker::Inspect | Checker::Returning),
            ),
        ];
        possible
            .into_iter()
            .filter_map(|(mistake, is_possible)| is_possible.then_some(mistake))
            .collect()
    }

    /// `fields` are the one that holds the text, and any that must be zero.
    fn matcher<T: ProtoMessage>(&self, right: T, fields: &[&str]) -> ProtoEq<T> {
        let zeros = String::from_iter(fields[1..].iter().map(|zero| format!(" {zero}: 0")));
        match self.checker {
            Checker::PartialText => {
                proto_text(&format!("{}: 'right'{zeros}", fields[0])).partially()
            }
            Checker::PartialOnly => proto_eq(right).partially().only(fields),
            _ => proto_eq(right),
        }
    }

    fn counted<K, Req, Resp>(
        &self,
        call: ExpectationBuilder<K, Req, Resp>,
        order: &Sequence,
    ) -> ExpectationBuilder<K, Req, Resp> {
        let call = call.times(self.calls..=self.calls + usize::from(self.counts_a_cut_call()));
        if self.is_ordered { call.in_sequence(order) } else { call }
    }

    fn recording(&self) -> String {
        let (name, body) = match self.rpc {
            Rpc::Place => ("Place", "request { id: 'right' } reply {}"),
            Rpc::Track => ("Track", "request { id: 'right' } reply {}"),
            Rpc::Restock => {
                ("Restock", "request { sku: 'right' } request { sku: 'right' } close reply {}")
            }
            Rpc::Chat => {
                ("Chat", "request { text: 'right' } request { text: 'right' } close reply {}")
            }
        };
        let call = format!("call shop.Shop/{name} {body} status OK\n");
        format!("protomock recording 1\n{}end", call.repeat(self.calls))
    }

    /// Returns the generated mock, if there is one.
    fn set_up(&self, ctrl: &Controller, order: &Sequence) -> Option<MockShopClient> {
        let shop = (!self.is_mock_rpc).then(|| MockShopClient::new(ctrl));
        if self.checker == Checker::Replay {
            if self.is_mock_rpc {
                ctrl.unary::<Order, Receipt>("/shop.Shop/Place");
                ctrl.server_streaming::<TrackRequest, Update>("/shop.Shop/Track");
                ctrl.client_streaming::<Line, Receipt>("/shop.Shop/Restock");
                ctrl.bidirectional::<Note, Note>("/shop.Shop/Chat");
            }
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, self.recording()).unwrap();
            Recording::new(&file).mode(RecordingMode::Replay).attach(ctrl).unwrap();
            return shop;
        }
        macro_rules! expect {
            ($method:ident, $kind:ident, $path:literal, $right:expr, $reply:expr, |$call:ident| $matching:expr) => {{
                let call =
                    shop.as_ref().map_or_else(|| ctrl.$kind($path).expect(), |shop| shop.$method());
                let $call = self.counted(call, order);
                match self.checker {
                    Checker::Inspect if self.rpc != Rpc::Chat => {
                        $call.inspect(|got| assert_eq!(*got, $right)).returns(Default::default())
                    }
                    Checker::Inspect | Checker::Returning => $call.returning(|got| {
                        assert_eq!(*got, $right);
                        Ok($reply)
                    }),
                    _ => $matching,
                }
            }};
        }
        let tracked = || TrackRequest { id: "right".into() };
        match self.rpc {
            Rpc::Place => expect!(
                expect_place,
                unary,
                "/shop.Shop/Place",
                self::order("right"),
                receipt(1),
                |call| {
                    call.with(self.matcher(self::order("right"), &["id", "discount"]))
                        .returns(receipt(1))
                }
            ),
            Rpc::Track => {
                let call = shop.as_ref().map_or_else(
                    || ctrl.server_streaming("/shop.Shop/Track").expect(),
                    |shop| shop.expect_track(),
                );
                self.counted(call, order)
                    .with(self.matcher(tracked(), &["id"]))
                    .script(Script::new().send(update("")))
            }
            Rpc::Restock => expect!(
                expect_restock,
                client_streaming,
                "/shop.Shop/Restock",
                vec![line("right", 0); 2],
                receipt(1),
                |call| {
                    call.with(messages(vec![self.matcher(line("right", 0), &["sku", "count"]); 2]))
                        .returns(receipt(1))
                }
            ),
            Rpc::Chat => {
                let call = shop.as_ref().map_or_else(
                    || ctrl.bidirectional("/shop.Shop/Chat").expect(),
                    |shop| shop.expect_chat(),
                );
                let call = self.counted(call, order);
                let check = |got: &Note| assert_eq!(*got, note("right"));
                match self.checker {
                    Checker::Inspect => call.inspect(check).script(Script::new().read_to_end()),
                    Checker::Returning => call.returning(move |got| {
                        check(got);
                        Ok(note(""))
                    }),
                    _ => call.script(
                        Script::new()
                            .expect_all(vec![self.matcher(note("right"), &["text"]); 2])
                            .expect_end(),
                    ),
                }
            }
        };
        shop
    }
}

fn signed<T>(mut request: Request<T>, mistake: Option<Mistake>) -> Request<T> {
    let tokens = match mistake {
        Some(Mistake::WrongHeader) => &["stale"][..],
        Some(Mistake::StaleHeader) => &["stale", "fresh"],
        _ => &["fresh"],
    };
    for token in tokens {
        request.metadata_mut().append("x-token", token.parse().unwrap());
    }
    request
}

/// Like most clients that are wrong, it swallows every error.
async fn call(client: &dyn ShopApi, rpc: Rpc, mistake: Option<Mistake>) {
    let text = if mistake == Some(Mistake::ChangedText) { "wrong" } else { "right" };
    let zero = u32::from(mistake == Some(Mistake::ChangedZero));
    let length = match mistake {
        Some(Mistake::MissingMessage) => 1,
        Some(Mistake::ExtraMessage) => 3,
        _ => 2,
    };
    match rpc {
        Rpc::Place => {
            let order = Order { discount: zero.into(), ..order(text) };
            drop(client.place(signed(Request::new(order), mistake)).await);
        }
        Rpc::Restock => {
            let mut request: Requests<Line> = signed(requests([]), mistake);
            let handle = request.cancellation_handle();
            let cancels = mistake == Some(Mistake::CancelledAtItsEnd);
            let end =
                std::iter::from_fn(move || cancels.then(|| handle.clone().cancel()).and(None));
            *request.get_mut() =
                Box::pin(tokio_stream::iter(vec![line(text, zero); length].into_iter().chain(end)));
            drop(client.restock(request).await);
        }
        Rpc::Track => {
            let request = Request::new(TrackRequest { id: text.into() });
            if let Ok(updates) = client.track(signed(request, mistake)).await {
                drain(updates.into_inner()).await;
            }
        }
        Rpc::Chat => {
            if let Ok(notes) =
                client.chat(signed(requests(vec![note(text); length]), mistake)).await
            {
                drain(notes.into_inner()).await;
            }
        }
    }
}

async fn cut_upload(ctrl: &Controller) {
    let server = MockServer::new(ctrl.transport());
    let (lines, upload) = open_requests();
    let client = ShopClient::new(server.channel());
    let outage = async {
        lines.send(line("right", 0)).await.unwrap();
        turns(50).await;
        server.disconnect();
    };
    tokio::join!(client.restock(signed(upload, None)), outage).0.unwrap_err();
}

async fn run(features: Features, mistake: Option<Mistake>) -> Result<(), Report> {
    let sequence = Sequence::new();
    let mut ctrl = Controller::new().with_reporter(|_| ());
    if matches!(
        features.fallback,
        Fallback::StubWithExactCounts | Fallback::DelegateWithExactCounts
    ) {
        ctrl = ctrl.with_exact_counts();
    }
    let greeter = MockGreeterClient::new(&ctrl);
    let greet =
        async || drop(greeter.say_hello(signed(Request::new(HelloRequest::default()), None)).await);
    if features.requires_metadata {
        match features.metadata_scope {
            _ if mistake == Some(Mistake::MisspeltScope) => {
                ctrl.require_metadata_on("shop.Shops", "x-token", "fresh");
            }
            Some(Scope::Service) => ctrl.require_metadata_on("shop.Shop", "x-token", "fresh"),
            Some(Scope::Rpc) => {
                let path = format!("/shop.Shop/{:?}", features.rpc);
                ctrl.require_metadata_on(path, "x-token", "fresh");
            }
            None => ctrl.require_metadata("x-token", predicate::eq("fresh")),
        }
    }
    if features.has_checkpoint {
        greeter.expect_say_hello().returns(HelloReply::default());
        greet().await;
        ctrl.checkpoint();
    }
    greeter.expect_say_hello().in_sequence(&sequence).returns(HelloReply::default());
    let shop = features.set_up(&ctrl, &sequence);
    features.set_up_fallback(&ctrl, shop.as_ref(), &sequence);
    let listener = ctrl.serve().await.unwrap();
    let client: Arc<dyn ShopApi> = match features.route {
        Route::Trait => Arc::new(shop.unwrap()),
        Route::Client => Arc::new(ShopClient::new(ctrl.transport())),
        Route::Channel => Arc::new(ShopClient::new(ctrl.channel())),
        Route::Serve => Arc::new(ShopClient::connect(listener.url()).await.unwrap()),
    };

    if mistake != Some(Mistake::WrongOrder) {
        greet().await;
    }
    if features.has_outage {
        cut_upload(&ctrl).await;
    }
    let calls = match mistake {
        Some(Mistake::NoRetry) => 0,
        Some(Mistake::MissingCall) => features.calls - 1,
        Some(Mistake::ExtraCall) => features.calls + 1,
        _ => features.calls,
    };
    for later_calls in (0..calls).rev() {
        call(&*client, features.rpc, mistake.filter(|_| later_calls == 0)).await;
    }
    if mistake == Some(Mistake::WrongOrder) {
        greet().await;
    }
    if features.allows_unserved {
        ctrl.allow_unserved("bank.Bank");
        ctrl.unary::<Order, Receipt>("/bank.Bank/Undo").expect().never();
        let (channel, path) = match mistake {
            Some(Mistake::ForbiddenByAnotherRoute) => (greeter.channel(), "/bank.Bank/Undo"),
            Some(Mistake::ForbiddenInAnotherCase) => (ctrl.channel(), "/bank.Bank/undo"),
            _ => (ctrl.channel(), "/bank.Bank/Audit"),
        };
        call_path(channel, path, order("a")).await.unwrap_err();
    }
    if features.has_checkpoint {
        ctrl.checkpoint();
    }
    ctrl.finish()
}

#[tokio::test]
async fn the_right_client_passes_and_each_planted_mistake_fails() {
    for seed in seeds(150) {
        let features = Features::draw(&mut Rng::with_seed(seed));

        if let Err(report) = run(features, None).await {
            panic!("seed {seed}: the right client fails with {features:?}\n{report}");
        }
        for mistake in features.mistakes() {
            let outcome = run(features, Some(mistake)).await;
            assert!(outcome.is_err(), "seed {seed}: {mistake:?} passes with {features:?}");
        }
    }
}
