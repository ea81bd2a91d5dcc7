//! Clients that other people have published, each used as its own manual shows.

use protomock::{Controller, MockServer, Script, proto_eq, proto_text};

#[tokio::test]
async fn tonic_health_checks_and_watches() {
    use tonic_health::pb::{self, HealthCheckRequest as Ask, HealthCheckResponse as Answer};
    protomock::register_descriptors(pb::FILE_DESCRIPTOR_SET).unwrap();
    let ctrl = Controller::new();
    let check = ctrl.unary::<Ask, Answer>("/grpc.health.v1.Health/Check");
    let watch = ctrl.server_streaming::<Ask, Answer>("/grpc.health.v1.Health/Watch");
    check.expect().with(proto_text("service: 'shop'")).returns(Answer { status: 1 });
    watch.expect().returns([Answer { status: 2 }]);
    let mut client = pb::health_client::HealthClient::new(ctrl.channel());

    let now = client.check(Ask { service: "shop".into() }).await.unwrap().into_inner();
    let later = client.watch(Ask::default()).await.unwrap().into_inner().message().await.unwrap();

    assert_eq!([Some(now), later], [1, 2].map(|status| Some(Answer { status })));
}

#[test]
fn an_otlp_exporter_sends_its_span_during_a_blocking_shutdown() {
    use opentelemetry::trace::{Tracer, TracerProvider};
    use opentelemetry_otlp::WithExportConfig;
    use opentelemetry_proto::tonic::collector::trace::v1::*;
    let ctrl = Controller::new();
    let export = ctrl.unary::<ExportTraceServiceRequest, ExportTraceServiceResponse>(
        "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
    );
    export.expect().returns(ExportTraceServiceResponse::default());
    let url = MockServer::new(ctrl.transport()).listen().unwrap();

    // The exporter's own channel needs a runtime that its blocked caller does not hold up.
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let exporter = opentelemetry_otlp::SpanExporter::builder().with_tonic().with_endpoint(url);
        let provider = opentelemetry_sdk::trace::SdkTracerProvider::builder()
            .with_batch_exporter(exporter.build().unwrap())
            .build();
        provider.tracer("shop").in_span("checkout", |_| {});
        provider.shutdown().unwrap();
    });

    assert_eq!(
        export.calls()[0].get_ref().resource_spans[0].scope_spans[0].spans[0].name,
        "checkout"
    );
}

/// etcd-client keeps its requests private, so these have the fields that the tests look at.
mod etcd {
    #[derive(Clone, PartialEq, prost::Message)]
    pub struct Put {
        #[prost(bytes, tag = "1")]
        pub key: Vec<u8>,
        #[prost(bytes, tag = "2")]
        pub value: Vec<u8>,
    }

    #[derive(Clone, PartialEq, prost::Message)]
    pub struct Watch {
        #[prost(message, optional, tag = "1")]
        pub create: Option<Key>,
    }

    #[derive(Clone, PartialEq, prost::Message)]
    pub struct Key {
        #[prost(bytes, tag = "1")]
        pub key: Vec<u8>,
    }

    #[derive(Clone, PartialEq, prost::Message)]
    pub struct Watched {
        #[prost(int64, tag = "2")]
        pub watch_id: i64,
        #[prost(bool, tag = "3")]
        pub created: bool,
    }

    /// The time to live of a grant, or the id of a keep-alive.
    #[derive(Clone, PartialEq, prost::Message)]
    pub struct Number {
        #[prost(int64, tag = "1")]
        pub number: i64,
    }

    #[derive(Clone, PartialEq, prost::Message)]
    pub struct Lease {
        #[prost(int64, tag = "2")]
        pub id: i64,
        #[prost(int64, tag = "3")]
        pub ttl: i64,
    }
}

async fn etcd_client(ctrl: &Controller) -> etcd_client::Client {
    let url = MockServer::new(ctrl.transport()).listen().unwrap();
    etcd_client::Client::connect([url], None).await.unwrap()
}

#[tokio::test]
async fn etcd_puts_and_a_wrong_value_names_its_field() {
    let ctrl = Controller::new();
    let wanted = etcd::Put { key: "/jobs/1".into(), value: "done".into() };
    ctrl.unary::<etcd::Put, ()>("/etcdserverpb.KV/Put").expect().with(proto_eq(wanted)).returns(());
    let mut client = etcd_client(&ctrl).await;

    client.put("/jobs/1", "lost", None).await.unwrap_err();
    client.put("/jobs/1", "done", None).await.unwrap();

    let report = ctrl.finish().unwrap_err().to_string();
    assert!(report.contains(r#"value: expected b"done", got b"lost""#), "{report}");
}

#[tokio::test]
async fn etcd_opens_two_watches_in_either_order() {
    let ctrl = Controller::new();
    let watch = ctrl.bidirectional::<etcd::Watch, etcd::Watched>("/etcdserverpb.Watch/Watch");
    for (watch_id, key) in [(1, "a"), (2, "b")] {
        let create = proto_eq(etcd::Watch { create: Some(etcd::Key { key: key.into() }) });
        let created = etcd::Watched { watch_id, created: true };
        watch.expect().with_first(create).script(Script::new().send(created).hang());
    }
    let mut client = etcd_client(&ctrl).await;

    for (watch_id, key) in [(2, "b"), (1, "a")] {
        let mut events = client.watch(key, None).await.unwrap();
        assert_eq!(events.message().await.unwrap().unwrap().watch_id(), watch_id);
    }
}

#[tokio::test]
async fn etcd_gets_a_lease_and_keeps_it_alive() {
    use etcd::{Lease, Number};
    let ctrl = Controller::new();
    let grant = ctrl.unary::<Number, Lease>("/etcdserverpb.Lease/LeaseGrant");
    let renew = ctrl.bidirectional::<Number, Lease>("/etcdserverpb.Lease/LeaseKeepAlive");
    grant.expect().with(proto_eq(Number { number: 30 })).returns(Lease { id: 7, ttl: 30 });
    renew.expect().returning(|lease| Ok(Lease { id: lease.number, ttl: 29 }));
    let mut client = etcd_client(&ctrl).await;

    let id = client.lease_grant(30, None).await.unwrap().id();
    let (mut keeper, mut renewals) = client.lease_keep_alive(id).await.unwrap();
    keeper.keep_alive().await.unwrap();

    assert_eq!(renewals.message().await.unwrap().unwrap().ttl(), 29);
    assert_eq!(renew.calls()[0].get_ref(), &vec![Number { number: 7 }; 2]);
}
