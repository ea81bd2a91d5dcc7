//! Records a session of etcd-client with a user, a lease and a watch, checks it, and replays it.

use std::path::Path;

use etcd_client::{Client, ConnectOptions, PutOptions};
use protomock::{Controller, MockServer, Recording, RecordingMode, Report};
use tonic::transport::Channel;

use crate::etcd_server::Etcd;

#[allow(dead_code)]
mod pb {
    pub mod authpb {
        tonic::include_proto!("authpb");
    }
    pub mod etcdserverpb {
        tonic::include_proto!("etcdserverpb");
    }
    pub mod mvccpb {
        tonic::include_proto!("mvccpb");
    }
}
use pb::etcdserverpb::*;

const PASSWORD: &str = "correct-horse";

async fn session(url: String, is_mistaken: bool) -> Result<(), etcd_client::Error> {
    let mut client =
        Client::connect([url], Some(ConnectOptions::new().with_user("root", PASSWORD))).await?;
    let lease = client.lease_grant(60, None).await?.id();
    let mut watch = client.watch("job", None).await?;
    assert!(watch.message().await?.unwrap().created());
    let sent_lease = lease + i64::from(is_mistaken);
    client.put("job", "running", Some(PutOptions::new().with_lease(sent_lease))).await?;
    assert_eq!(watch.message().await?.unwrap().events()[0].kv().unwrap().lease(), lease);
    client.lease_revoke(lease).await?;
    assert_eq!(watch.message().await?.unwrap().events().len(), 1);
    Ok(())
}

async fn run(
    file: &Path,
    mode: RecordingMode,
    upstream: &Channel,
    is_mistaken: bool,
) -> Result<(), Report> {
    let ctrl = Controller::new();
    auth_client::MockAuthClient::new(&ctrl);
    kv_client::MockKvClient::new(&ctrl);
    lease_client::MockLeaseClient::new(&ctrl);
    watch_client::MockWatchClient::new(&ctrl);
    Recording::new(file)
        .upstream(upstream.clone())
        .redacting("etcdserverpb.AuthenticateRequest", ["password"])
        .redacting("etcdserverpb.AuthenticateResponse", ["token"])
        .ignoring("etcdserverpb.ResponseHeader", ["revision"])
        .ignoring("mvccpb.KeyValue", ["create_revision", "mod_revision"])
        .varying("etcdserverpb.LeaseGrantResponse", ["ID"])
        .varying("etcdserverpb.LeaseRevokeRequest", ["ID"])
        .varying("etcdserverpb.PutRequest", ["lease"])
        .varying("mvccpb.KeyValue", ["lease"])
        .mode(mode)
        .attach(&ctrl)
        .unwrap();
    let outcome = session(MockServer::new(ctrl.transport()).listen().unwrap(), is_mistaken).await;
    ctrl.finish().map(|()| outcome.unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_session_is_recorded_with_no_password_checked_twice_and_replayed() {
    let etcd = Etcd::start();
    let file = Path::new("etcd.txt");
    let upstream = etcd.channel();
    let mut admin = Client::connect([&etcd.url], None).await.unwrap();
    admin.user_add("root", PASSWORD, None).await.unwrap();
    admin.user_grant_role("root", "root").await.unwrap();
    admin.auth_enable().await.unwrap();

    run(file, RecordingMode::Record, &upstream, false).await.unwrap();
    let text = std::fs::read_to_string(file).unwrap();
    assert!(
        text.contains("name: \"root\"") && !text.contains(PASSWORD) && !text.contains("token"),
        "{text}"
    );

    for _ in 0..2 {
        run(file, RecordingMode::Check, &upstream, false).await.unwrap();
    }
    let in_a_check = run(file, RecordingMode::Check, &upstream, true).await;
    drop(etcd);
    run(file, RecordingMode::Replay, &upstream, false).await.unwrap();

    for mistake in [in_a_check, run(file, RecordingMode::Replay, &upstream, true).await] {
        assert!(mistake.unwrap_err().to_string().contains("lease: expected"));
    }
}
