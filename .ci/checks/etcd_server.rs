//! A real etcd on loopback, which lives as long as its handle.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tonic::transport::Channel;

pub struct Etcd {
    process: Child,
    pub url: String,
    _data: tempfile::TempDir,
}

impl Etcd {
    pub fn start() -> Self {
        let ports = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [url, peer] = ports.map(|port| format!("http://{}", port.local_addr().unwrap()));
        let data = tempfile::tempdir().unwrap();
        let process = Command::new("etcd")
            .args(["--listen-client-urls", &url, "--advertise-client-urls", &url])
            .args(["--listen-peer-urls", &peer, "--initial-advertise-peer-urls", &peer])
            .args(["--initial-cluster", &format!("default={peer}"), "--bcrypt-cost", "4"])
            .arg("--data-dir")
            .arg(data.path().join("etcd"))
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let etcd = Self { process, url, _data: data };
        let is_up = |_| {
            std::thread::sleep(Duration::from_millis(100));
            let mut health = Command::new("etcdctl");
            health
                .args(["--endpoints", &etcd.url, "endpoint", "health"])
                .output()
                .unwrap()
                .status
                .success()
        };
        assert!((0..50).any(is_up), "etcd did not start");
        etcd
    }

    pub fn channel(&self) -> Channel {
        Channel::from_shared(self.url.clone()).unwrap().connect_lazy()
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}
