//! The combinations of features that the search draws, and the set-up of each.

use fastrand::Rng;

use crate::prelude::*;
use crate::support::{ROUTES, Route, line, note, order, receipt, update};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rpc {
    Place,
    Track,
    Restock,
    Chat,
}

/// What looks at the messages.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Checker {
    ProtoEq,
    PartialText,
    PartialOnly,
    Inspect,
    Returning,
    Replay,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scope {
    Service,
    Rpc,
}

/// What would take an extra call, and what keeps it from that.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fallback {
    None,
    StubWithExactCounts,
    DelegateWithExactCounts,
    StubWithANeverInSequence,
}

#[derive(Debug, Clone, Copy)]
pub struct Features {
    pub rpc: Rpc,
    pub route: Route,
    pub checker: Checker,
    pub is_mock_rpc: bool,
    pub calls: usize,
    pub is_ordered: bool,
    pub requires_metadata: bool,
    /// What `require_metadata_on` names. With `None`, all calls need the metadata.
    pub metadata_scope: Option<Scope>,
    pub fallback: Fallback,
    pub allows_unserved: bool,
    pub has_checkpoint: bool,
    /// The first upload is cut half way, and the right client sends it again.
    pub has_outage: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mistake {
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
    pub fn draw(rng: &mut Rng) -> Self {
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
    pub fn set_up_fallback(
        &self,
        ctrl: &Controller,
        shop: Option<&MockShopClient>,
        order: &Sequence,
    ) {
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

    pub fn mistakes(&self) -> Vec<Mistake> {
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

    fn with_count_and_order<K, Req, Resp>(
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
    pub fn set_up(&self, ctrl: &Controller, order: &Sequence) -> Option<MockShopClient> {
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
                let $call = self.with_count_and_order(call, order);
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
                self.with_count_and_order(call, order)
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
                let call = self.with_count_and_order(call, order);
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
