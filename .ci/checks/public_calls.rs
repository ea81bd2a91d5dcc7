//! Code that uses etcd and gRPC's benchmark service, tested against their mocks.

pub mod authpb {
    tonic::include_proto!("authpb");
}
pub mod etcdserverpb {
    tonic::include_proto!("etcdserverpb");
}
pub mod grpc_testing {
    tonic::include_proto!("grpc.testing");
}
pub mod mvccpb {
    tonic::include_proto!("mvccpb");
}

use etcdserverpb::{kv_client::KvApi, *};
use tonic::{Request, Status};

/// Sets `key` to `new` if it holds `old` and nobody writes it in between.
pub async fn compare_and_swap(
    kv: &dyn KvApi,
    key: &str,
    old: &str,
    new: &str,
) -> Result<bool, Status> {
    let range = RangeRequest { key: key.into(), ..Default::default() };
    let found = kv.range(Request::new(range)).await?.into_inner().kvs;
    let Some(current) = found.first().filter(|pair| pair.value == old.as_bytes()) else {
        return Ok(false);
    };
    let unchanged = Compare {
        key: key.into(),
        target: compare::CompareTarget::Mod.into(),
        target_union: Some(compare::TargetUnion::ModRevision(current.mod_revision)),
        ..Default::default()
    };
    let put = PutRequest { key: key.into(), value: new.into(), ..Default::default() };
    let put = RequestOp { request: Some(request_op::Request::RequestPut(put)) };
    let txn = TxnRequest { compare: vec![unchanged], success: vec![put], failure: Vec::new() };
    Ok(kv.txn(Request::new(txn)).await?.into_inner().succeeded)
}

#[cfg(test)]
mod tests {
    use protomock::{Controller, Script, each, proto_text};
    use tonic::codegen::tokio_stream::once;

    use super::grpc_testing::{benchmark_service_client::MockBenchmarkServiceClient, *};
    use super::*;

    fn etcd(ctrl: &Controller) -> kv_client::MockKvClient {
        let kv = kv_client::MockKvClient::new(ctrl);
        let pair = mvccpb::KeyValue { value: "ada".into(), mod_revision: 41, ..Default::default() };
        let read = kv
            .expect_range()
            .with(proto_text("key: 'leader'"))
            .returns(RangeResponse { kvs: vec![pair], ..Default::default() });
        kv.expect_txn()
            .with(proto_text(
                "compare { key: 'leader' target: MOD mod_revision: 41 }
                 success { request_put { key: 'leader' value: 'bob' } }",
            ))
            .after(&read)
            .returns(TxnResponse { succeeded: true, ..Default::default() });
        kv
    }

    #[tokio::test]
    async fn swaps_at_the_revision_that_it_read() {
        let ctrl = Controller::new();

        assert!(compare_and_swap(&etcd(&ctrl), "leader", "ada", "bob").await.unwrap());
    }

    #[tokio::test]
    async fn a_near_miss_deep_in_the_transaction_is_named() {
        let ctrl = Controller::new();

        compare_and_swap(&etcd(&ctrl), "leader", "ada", "rob").await.unwrap_err();

        let report = ctrl.finish().unwrap_err().to_string();
        assert!(report.starts_with("unexpected call to etcdserverpb.KV/Txn"), "{report}");
        assert!(
            report.contains(r#"success[0].request_put.value: expected b"bob", got b"rob""#),
            "{report}"
        );
    }

    #[tokio::test]
    async fn each_kind_of_stream() {
        let ctrl = Controller::new();
        let bench = MockBenchmarkServiceClient::new(&ctrl);
        let watch = watch_client::MockWatchClient::new(&ctrl);
        let request = SimpleRequest { response_size: 1, ..Default::default() };
        bench
            .expect_streaming_from_server()
            .with(proto_text("response_size: 1"))
            .returns([SimpleResponse::default()]);
        bench
            .expect_streaming_from_client()
            .with(each(proto_text("response_size: 1")))
            .returns(SimpleResponse::default());
        let created = WatchResponse { created: true, ..Default::default() };
        watch.expect_watch().script(Script::new().expect(proto_text("")).send(created));

        let download = bench.client().streaming_from_server(Request::new(request.clone())).await;
        let upload = bench.client().streaming_from_client(once(request)).await;
        let events = watch.client().watch(once(WatchRequest::default())).await;

        assert!(
            download.unwrap().into_inner().message().await.unwrap().is_some() && upload.is_ok()
        );
        assert!(events.unwrap().into_inner().message().await.unwrap().unwrap().created);
    }
}
