//! Records each kind of call from a Python server, checks it, and replays it with that server gone.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use protomock::{Controller, Recording, RecordingMode, from_text};
use tonic::codegen::tokio_stream::{self, StreamExt};
use tonic::transport::Channel;

use crate::Ask;
use crate::probe_client::{MockProbeClient, ProbeClient};

async fn visit(channel: Channel) -> Vec<String> {
    let mut probe =
        ProbeClient::new(channel).accept_compressed(tonic::codec::CompressionEncoding::Gzip);
    let ask: Ask = from_text(r"body: 'a\377' reply_sizes: [1, 2000]");
    let asks = || tokio_stream::iter([ask.clone(), ask.clone()]);
    let single = probe.single(ask.clone()).await.unwrap();
    let refusal = probe.single(from_text::<Ask>("code: 5 text: 'größe'")).await.unwrap_err();
    let upload = probe.upload(asks()).await.unwrap().into_inner();
    let download: Vec<_> = probe.download(ask.clone()).await.unwrap().into_inner().collect().await;
    let duplex: Vec<_> = probe.duplex(asks()).await.unwrap().into_inner().collect().await;
    let metadata = single.metadata();
    vec![
        format!(
            "{:?} {:?} {:?}",
            single.get_ref(),
            metadata.get("x-server"),
            metadata.get_bin("x-cost-bin")
        ),
        format!("{:?} {}", refusal.code(), refusal.message()),
        format!("{upload:?} {download:?} {duplex:?}"),
    ]
}

async fn visit_in(mode: RecordingMode, upstream: &Channel) -> Vec<String> {
    let ctrl = Controller::new();
    let mock = MockProbeClient::new(&ctrl);
    Recording::new("python.txt").upstream(upstream.clone()).mode(mode).attach(&ctrl).unwrap();
    visit(mock.channel()).await
}

#[tokio::test]
async fn a_python_server_is_recorded_and_replayed() {
    let mut python = Command::new("python3");
    let mut server =
        python.arg("recorded.py").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let port = BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let upstream = Channel::from_shared(format!("http://127.0.0.1:{port}")).unwrap().connect_lazy();
    let direct = visit(upstream.clone()).await;
    assert_eq!(direct[1], "NotFound größe");

    assert_eq!(visit_in(RecordingMode::Record, &upstream).await, direct);
    assert_eq!(visit_in(RecordingMode::Check, &upstream).await, direct);
    // Waiting closes its stdin.
    server.wait().unwrap();

    assert_eq!(visit_in(RecordingMode::Replay, &upstream).await, direct);
}
