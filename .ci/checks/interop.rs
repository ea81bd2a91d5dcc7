//! The mock's side of interop.py.
#![cfg(test)]

use protomock::{Controller, ExpectationBuilder, Script, satisfies};
use tonic::Status;

tonic::include_proto!("interop");

const SIZES: [(usize, u32); 4] = [(27182, 31415), (8, 9), (1828, 2653), (45904, 58979)];
const HEADER: [&str; 2] = ["x-grpc-test-echo-initial", "test_initial_metadata_value"];
const TRAILER: &str = "x-grpc-test-echo-trailing-bin";

fn sized(size: u32) -> Answer {
    Answer { body: vec![0; size as usize], received_size: 0 }
}

fn answer(ask: &Ask) -> Result<Answer, Status> {
    match ask.code {
        0 => Ok(sized(ask.reply_sizes.iter().sum())),
        code => Err(Status::new(code.into(), &ask.text)),
    }
}

fn rounds(count: usize) -> Script<Ask, Answer> {
    let round = |script: Script<Ask, Answer>, &(up, down)| {
        script
            .expect(satisfies("its size", move |ask: &Ask| ask.body.len() == up))
            .send(sized(down))
    };
    SIZES[..count].iter().fold(Script::new(), round).expect_end()
}

fn echoing<K>(call: ExpectationBuilder<K, Ask, Answer>) -> ExpectationBuilder<K, Ask, Answer> {
    call.with_metadata(HEADER[0], HEADER[1])
        .with_metadata_bin(TRAILER, [0xab; 3])
        .reply_header(HEADER[0], HEADER[1])
        .reply_trailer_bin(TRAILER, [0xab; 3])
}

#[tokio::test]
async fn grpcio_passes_the_interop_cases() {
    let ctrl = Controller::new();
    let probe = probe_client::MockProbeClient::new(&ctrl);
    let single = |case| probe.expect_single().with_metadata("x-case", case);
    let duplex = |case| probe.expect_duplex().with_metadata("x-case", case);
    let is_large = |ask: &Ask| ask.body.len() == 271828;
    single("empty").returns(Answer::default());
    single("large").withf(is_large).returning(answer);
    single("compressed").with_metadata("grpc-encoding", "gzip").withf(is_large).returning(answer);
    single("status").times(2).returning(answer);
    echoing(single("metadata")).returning(answer);
    probe.expect_upload().with_metadata("x-case", "upload").returning(|asks| {
        let received_size = asks.iter().map(|ask| ask.body.len() as u32).sum();
        Ok(Answer { body: Vec::new(), received_size })
    });
    probe.expect_download().returning(|ask| Ok(ask.reply_sizes.clone().into_iter().map(sized)));
    duplex("ping-pong").script(rounds(4));
    duplex("empty").script(rounds(0));
    duplex("cancel").script(rounds(1));
    duplex("status").returning(answer);
    echoing(duplex("metadata")).returning(answer);
    // These two may end before they are sent.
    probe.stub_upload().with_metadata("x-case", "cancel").hangs();
    probe.stub_duplex().with_metadata("x-case", "sleep").script(Script::new().hang());
    let listener = probe.serve().await.unwrap();

    let mut python = std::process::Command::new("python3");
    let status = python.args(["interop.py", &listener.local_addr().to_string()]).status().unwrap();

    assert!(status.success());
    // The two unimplemented calls, and nothing else.
    let report = ctrl.finish().unwrap_err().to_string();
    let headlines = report.lines().filter(|line| line.starts_with(char::is_alphabetic));
    let unserved = ["interop.Probe/Absent", "interop.Absent/Single"];
    assert!(headlines.eq(unserved.map(|rpc| format!("cannot serve a call to {rpc}"))), "{report}");
}
