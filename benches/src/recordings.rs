//! Recording calls, and replaying them in reverse.

use std::path::Path;

use protomock::demo::{MockShopClient, Order, Receipt, ShopApi};
use protomock::{Controller, Recording, RecordingMode};
use tonic::Request;

use crate::measure::*;
use crate::out_of_order::{order, place_in_reverse};

pub fn run() {
    heading("A recording of unary calls");
    let folder = tempfile::tempdir().unwrap();
    let [few, many] = ["few", "many"].map(|name| folder.path().join(name));
    let [small, large, small_replay, large_replay] = medians(
        5,
        [
            ("recording 1,000", &mut || record(&few, 1_000)),
            ("recording 10,000", &mut || record(&many, 10_000)),
            ("replaying 1,000 in reverse", &mut || replay(&few, 1_000)),
            ("replaying 10,000 in reverse", &mut || replay(&many, 10_000)),
        ],
    );
    ratio("10,000 / 1,000, recording", large / small);
    ratio("10,000 / 1,000, replaying", large_replay / small_replay);
    let [small, large] = medians(
        3,
        [
            ("1,000 with varying ids, recorded and replayed", &mut || {
                with_varying_ids(&few, 1_000)
            }),
            ("10,000 with varying ids, recorded and replayed", &mut || {
                with_varying_ids(&many, 10_000)
            }),
        ],
    );
    ratio("10,000 / 1,000, with varying ids", large / small);
}

/// Half the calls bring a new id, and the other half use those ids in reverse.
pub fn with_varying_ids(file: &Path, count: usize) -> f64 {
    seconds_each_async(1, async || {
        for mode in [RecordingMode::Record, RecordingMode::Replay] {
            let real = Controller::new().with_history_limit(0);
            let ctrl = Controller::new();
            MockShopClient::new(&real).stub_place().returns(Receipt { number: 7 });
            let shop = MockShopClient::new(&ctrl);
            let recording =
                Recording::new(file).upstream(real.transport()).varying("shop.Order", ["id"]);
            recording.mode(mode).attach(&ctrl).unwrap();
            let is_replay = mode == RecordingMode::Replay;
            let again = (0..count / 2).map(|id| if is_replay { count / 2 - 1 - id } else { id });
            for (call, id) in (0..count / 2).chain(again).enumerate() {
                let discount = (2 * call / count) as f64;
                let order = Order { id: format!("{mode:?} {id}"), discount, ..Order::default() };
                shop.place(Request::new(order)).await.unwrap();
            }
        }
    })
}

pub fn record(file: &Path, count: usize) -> f64 {
    seconds_each_async(1, async || {
        let real = Controller::new().with_history_limit(0);
        let ctrl = Controller::new();
        MockShopClient::new(&real).stub_place().returns(Receipt { number: 7 });
        let shop = MockShopClient::new(&ctrl);
        let recording = Recording::new(file).upstream(real.transport());
        recording.mode(RecordingMode::Record).attach(&ctrl).unwrap();
        for id in 0..count {
            shop.place(Request::new(order(id))).await.unwrap();
        }
    })
}

pub fn replay(file: &Path, count: usize) -> f64 {
    seconds_each_async(1, async || {
        let ctrl = Controller::new();
        let shop = MockShopClient::new(&ctrl);
        Recording::new(file).mode(RecordingMode::Replay).attach(&ctrl).unwrap();
        place_in_reverse(&shop, count).await;
    })
}
