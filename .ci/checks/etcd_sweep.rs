//! Sweeps code on the published etcd-client, in front of a real etcd, with no types and no mocks.

use std::cell::Cell;
use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use etcd_client::{Client, Compare, CompareOp, Txn, TxnOp, TxnOpResponse};
use protomock::{Controller, MockServer, Sweep};

use crate::etcd_server::Etcd;

/// Takes a lock by creating its key. With `knows_itself`, a retry recognises its own earlier write.
async fn lock(client: &mut Client, key: &str, knows_itself: bool) -> bool {
    let txn = Txn::new()
        .when([Compare::version(key, CompareOp::Equal, 0)])
        .and_then([TxnOp::put(key, "me", None)])
        .or_else([TxnOp::get(key, None)]);
    loop {
        match client.txn(txn.clone()).await {
            Ok(outcome) => {
                let is_own = |found: &TxnOpResponse| matches!(found, TxnOpResponse::Get(got) if got.kvs()[0].value() == b"me");
                return outcome.succeeded()
                    || (knows_itself && outcome.op_responses().iter().any(is_own));
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
        }
    }
}

#[test]
fn a_lock_whose_reply_is_lost_is_held_by_nobody() {
    let etcd = Etcd::start();
    let runs = Cell::new(0);
    let test = async |ctrl: Controller, knows_itself| -> Result<(), Box<dyn Error>> {
        ctrl.delegate_to(etcd.channel());
        let mut client =
            Client::connect([MockServer::new(ctrl.transport()).listen()?], None).await?;
        let key = format!("lock-{}", runs.replace(runs.get() + 1));
        assert!(lock(&mut client, &key, knows_itself).await, "a free lock was not taken");
        Ok(())
    };
    let sweep = Sweep::new().real_time();

    let found = catch_unwind(AssertUnwindSafe(|| sweep.run(async |ctrl| test(ctrl, false).await)));
    sweep.run(async |ctrl| test(ctrl, true).await);

    let report = found.unwrap_err().downcast::<String>().unwrap();
    assert!(report.contains("a free lock was not taken"), "{report}");
    assert!(report.contains("at etcdserverpb.KV/Txn#1 headers"), "{report}");
}
