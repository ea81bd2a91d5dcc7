//! Draws a client and a way to write its test. The right client must pass its sweep. With one planted
//! flaw it must fail, and no file may change. It must pass with the patterns that the report suggests,
//! and fail again with a second flaw in the first one's place.

mod case;
mod client;

use std::path::Path;

use self::case::{Case, Ending, FLAWS, Flaw, Link, Rpc, Source};
use self::client::Client;
use super::support::{
    Outcome, SECOND, endless_updates, failure, old_file, spawn_ticker, with_suggested_patterns,
};
use crate::prelude::*;
use crate::support::{assert_contains, line, note, receipt, seeds, shop, update};

fn confirmed(topic: &str) -> Script<Note, Note> {
    Script::new().expect(proto_eq(note(topic))).send(note("?")).expect(proto_eq(note("confirm")))
}

/// Sets each call that the client makes, as expectations if `is_counted`.
fn set_up(shop: &MockShopClient, case: Case, is_counted: bool) {
    macro_rules! set {
        ($expect:ident, $stub:ident, $times:expr) => {
            if is_counted { shop.$expect().times($times..) } else { shop.$stub() }
        };
    }
    let rest = |from: &TrackRequest| Ok((from.id.len()..3).map(|n| update(&n.to_string())));
    match case.rpc {
        Rpc::Place => set!(expect_place, stub_place, case.callers).returns(receipt(1)),
        Rpc::Track => set!(expect_track, stub_track, case.callers).returning(rest),
        Rpc::Watch => set!(expect_track, stub_track, case.callers).script(endless_updates()),
        Rpc::Restock => set!(expect_restock, stub_restock, case.callers)
            .with(messages([line("a", 1), line("b", 2)].map(proto_eq)))
            .returns(receipt(1)),
        Rpc::Chat => set!(expect_chat, stub_chat, case.callers)
            .with_first(proto_eq(note("tea")))
            .script(confirmed("tea")),
    };
    if case.has_session {
        set!(expect_chat, stub_chat, 1)
            .with_first(proto_eq(note("session")))
            .script(confirmed("session"));
    }
    if case.rpc == Rpc::Chat {
        set!(expect_chat, stub_chat, 1).with_first(proto_eq(note("jam"))).returns([]);
    }
}

async fn test(
    ctrl: Controller,
    case: Case,
    flaw: Option<Flaw>,
    file: &Path,
    live: &MockShopClient,
) -> Outcome {
    let ctrl = if case.source == Source::ExactCounts { ctrl.with_exact_counts() } else { ctrl };
    let shop = MockShopClient::new(&ctrl);
    if case.has_ticker {
        spawn_ticker(300 * SECOND);
    }
    match case.source {
        Source::Counts | Source::Stubs | Source::ExactCounts => {
            set_up(&shop, case, case.source == Source::Counts)
        }
        Source::Delegate => ctrl.delegate_to(live.transport()),
        Source::Recording => Recording::new(file)
            .upstream(live.transport())
            .varying("shop.Order", ["id"])
            .polling(["Place", "Track", "Restock", "Chat"].map(|rpc| format!("shop.Shop/{rpc}")))
            .mode(RecordingMode::Record)
            .attach(&ctrl)?,
    }
    match flaw {
        Some(Flaw::RepeatsAnOrder | Flaw::RepeatsAnOrderToAStub) => {
            drop(shop.expect_place().returns(receipt(1)))
        }
        Some(Flaw::CallsWhatTheDelegateLacks) => {
            shop.stub_restock().with(len(7)).returns(receipt(1));
            ctrl.delegate_to(tonic_health::server::health_reporter().1);
        }
        _ => {}
    }
    let client = Client::new(&ctrl, case, flaw).await?;

    let mut callers = tokio::task::JoinSet::new();
    for caller in 0..case.callers {
        callers.spawn(client.clone().work(caller));
    }
    let outcome: Result<(), Status> = callers.join_all().await.into_iter().collect();
    if flaw != Some(Flaw::LosesItsCall) {
        outcome.clone()?;
    }
    match case.ending {
        Ending::Drop => return Ok(()),
        Ending::Checkpoint => ctrl.checkpoint(),
        Ending::Verify => ctrl.verify(),
        Ending::Satisfied => ctrl.satisfied().await,
        Ending::Finish => ctrl.finish()?,
    }
    Ok(outcome?)
}

fn search(part: u64) {
    for seed in seeds(FLAWS.len() as u64).filter(|seed| seed % 2 == part) {
        let flaw = FLAWS[seed as usize % FLAWS.len()];
        let case = Case::drawn(seed, flaw);
        let sweep = Sweep::thorough()
            .with_status(Status::unauthenticated("expired"))
            .with_lasting_status(Status::failed_precondition("two owners"));
        // So many callers have too many points for a quick search.
        let sweep = if case.callers > 2 { sweep.only("Down at connection#1") } else { sweep };
        let (_folder, file) = old_file();
        let (_backend, live) = shop();
        set_up(&live, case, false);
        println!("seed {seed}: {case:?}, with {flaw:?}");

        let report = failure(&sweep, async |ctrl| test(ctrl, case, Some(flaw), &file, &live).await);
        assert_contains(&report, "the sweep found a failure with 1 outage");
        assert_eq!(std::fs::read_to_string(&file).unwrap(), "OLD");

        // A balancer's luck decides which runs fail, and a slow machine which are tried.
        let is_repeatable = case.link != Link::Balanced && !report.contains("not tried: ");
        // This doubles a seed's time, so only one in four has it. Over more seeds each flaw has its turn.
        if is_repeatable && seed % 8 < 2 {
            let knowing = with_suggested_patterns(sweep.clone(), &report);
            let second = if flaw == Flaw::PanicsInATask || flaw == Flaw::PanicsInABlockingTask {
                Flaw::GivesUpOnInternal
            } else {
                Flaw::PanicsInATask
            };
            if case.shows(second) {
                let report = failure(&knowing, async |ctrl| {
                    test(ctrl, case, Some(second), &file, &live).await
                });
                assert_contains(&report, "the sweep found a failure with 1 outage");
            }
            knowing.run(async |ctrl| test(ctrl, case, Some(flaw), &file, &live).await);
            std::fs::write(&file, "OLD").unwrap();
        }

        sweep.run(async |ctrl| test(ctrl, case, None, &file, &live).await);
        let is_saved = std::fs::read_to_string(&file).unwrap() != "OLD";
        assert_eq!(is_saved, case.source == Source::Recording);

        // Together they may make more attempts than one caller may, and that is no storm.
        if case.callers > 2 {
            let outage = if case.has_jitter { "Overloaded" } else { "ProxyDown" };
            let plan = format!("{outage} at shop.Shop/{}#1 start", case.rpc.name());
            sweep.only(plan).run(async |ctrl| test(ctrl, case, None, &file, &live).await);
        }
    }
}

#[test]
fn right_clients_pass_and_flawed_ones_fail_for_even_seeds() {
    search(0);
}

#[test]
fn right_clients_pass_and_flawed_ones_fail_for_odd_seeds() {
    search(1);
}
