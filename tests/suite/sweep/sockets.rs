//! Clients that take only a URL, on the paused clock.

use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

use super::support::{
    Outcome, SECOND, failure, lazy_channel, only_kinds, order_until_placed, place_order,
    report_of_the_bug, with_timeout,
};
use crate::prelude::*;
use crate::support::{assert_contains, receipt, seeds, with_keep_alive};

#[derive(Debug, Clone, Copy)]
pub enum Way {
    Listen,
    ByName,
    Serve,
    #[cfg(unix)]
    Unix,
    Tls,
}

impl Way {
    /// The second part must be kept for as long as the server is needed.
    pub async fn to(self, ctrl: &Controller) -> (Endpoint, Box<dyn std::any::Any>) {
        let server = MockServer::new(ctrl.transport());
        let at = |url| Endpoint::from_shared(url).unwrap();
        match self {
            Self::Listen => (at(server.listen().unwrap()), Box::new(())),
            Self::ByName => {
                (at(server.listen().unwrap().replace("127.0.0.1", "localhost")), Box::new(()))
            }
            Self::Serve => {
                let listener = ctrl.serve().await.unwrap();
                (at(listener.url()), Box::new(listener))
            }
            #[cfg(unix)]
            Self::Unix => {
                let folder = tempfile::tempdir().unwrap();
                (at(server.listen_unix(folder.path().join("shop")).unwrap()), Box::new(folder))
            }
            Self::Tls => (listen_with_tls(server), Box::new(())),
        }
    }
}

fn listen_with_tls(server: MockServer) -> Endpoint {
    static IDENTITY: std::sync::LazyLock<(String, String)> = std::sync::LazyLock::new(|| {
        let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        (own.cert.pem(), own.signing_key.serialize_pem())
    });
    let (certificate, key) = &*IDENTITY;
    let url = server.with_tls(certificate, key, None).unwrap().listen().unwrap();
    let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(certificate));
    Endpoint::from_shared(url).unwrap().tls_config(tls).unwrap()
}

/// A channel with a keep-alive: in memory, with TLS, or else on a plain socket.
pub fn channel_by(way: Option<Way>, server: MockServer) -> Channel {
    match way {
        None => server.channel_with(with_keep_alive(Endpoint::from_static("http://shop"))),
        Some(Way::Tls) => with_keep_alive(listen_with_tls(server)).connect_lazy(),
        Some(_) => {
            with_keep_alive(Endpoint::from_shared(server.listen().unwrap()).unwrap()).connect_lazy()
        }
    }
}

/// It has no timeout if it `has_bug`, and checks that no time passes but that of its own waits.
async fn order_with_exact_times(ctrl: Controller, way: Way, size: usize, has_bug: bool) -> Outcome {
    MockShopClient::new(&ctrl).expect_place().times(1..).returns(receipt(1));
    let (endpoint, _kept) = way.to(&ctrl).await;
    let start = tokio::time::Instant::now();
    let id = "x".repeat(size);
    loop {
        let shop = ShopClient::new(endpoint.connect_lazy());
        if (if has_bug {
            place_order(&shop, &id).await
        } else {
            with_timeout(place_order(&shop, &id)).await
        })
        .is_ok()
        {
            assert!([0, 600_000, 605_000].contains(&start.elapsed().as_millis()));
            return Ok(());
        }
        tokio::time::sleep(600 * SECOND).await;
    }
}

#[test]
fn every_way_to_listen_meets_every_outage_and_no_timeout_fires_early() {
    let ways = [Way::Listen, Way::ByName, Way::Serve, Way::Tls].into_iter();
    #[cfg(unix)]
    let ways = ways.chain([Way::Unix]);
    for way in ways {
        let report = report_of_the_bug(Sweep::thorough(), async |ctrl, has_bug| {
            order_with_exact_times(ctrl, way, 1, has_bug).await
        });
        assert_contains(&report, "8 of 48 runs failed, in 1 way");
    }
}

#[test]
fn the_report_is_the_same_each_time_also_for_large_messages() {
    let report = |size| {
        failure(&Sweep::thorough(), async |ctrl| {
            order_with_exact_times(ctrl, Way::Listen, size, true).await
        })
    };
    let first = report(1);
    for _ in seeds(1) {
        assert_eq!(report(1), first);
        assert_eq!(report(3 << 20), first);
    }
}

#[test]
fn two_outages_on_a_socket_are_never_another_path() {
    let rest = [
        Outage::Unavailable,
        Outage::ResetStream,
        Outage::ProxyError,
        Outage::NoStatus,
        Outage::Silence,
    ];
    rest.into_iter().fold(Sweep::new().with_depth(2), Sweep::without).run(async |ctrl| {
        MockShopClient::new(&ctrl).expect_place().times(1..).returns(receipt(1));
        let shop = ShopClient::new(Way::Listen.to(&ctrl).await.0.connect_lazy());
        while place_order(&shop, "a").await.is_err() {
            tokio::time::sleep(40 * SECOND).await;
        }
        Ok(())
    });
}

#[test]
fn a_client_without_tcp_nodelay_keeps_exact_time() {
    for way in [Way::Listen, Way::Tls] {
        Sweep::new().run(async |ctrl| {
            MockShopClient::new(&ctrl).expect_place().times(2..).returns(receipt(1));
            let shop = ShopClient::new(way.to(&ctrl).await.0.tcp_nodelay(false).connect_lazy());
            let start = tokio::time::Instant::now();
            for _ in 0..2 {
                while with_timeout(place_order(&shop, "a")).await.is_err() {
                    tokio::time::sleep(600 * SECOND).await;
                }
            }
            assert!([0, 600_000, 605_000].contains(&start.elapsed().as_millis()));
            Ok(())
        });
    }
}

#[test]
fn a_connection_that_a_balancer_leaves_idle_is_no_sign_of_another_thread() {
    Sweep::new().run(async |ctrl| {
        MockShopClient::new(&ctrl).expect_place().times(1..).returns(receipt(1));
        let endpoints = [Way::Listen.to(&ctrl).await.0, Way::Listen.to(&ctrl).await.0];
        order_until_placed(&ShopClient::new(Channel::balance_list(endpoints.into_iter()))).await
    });
}

#[test]
fn a_connector_that_pauses_is_no_sign_of_another_thread() {
    Sweep::new().run(async |ctrl| {
        MockShopClient::new(&ctrl).expect_place().times(1..).returns(receipt(1));
        let server = MockServer::new(ctrl.transport());
        let endpoint = Endpoint::from_shared(server.listen()?)?;
        let address = server.local_addr();
        let connector = tower::service_fn(move |_| async move {
            let socket = tokio::net::TcpStream::connect(address).await?;
            tokio::time::sleep(SECOND).await;
            Ok::<_, std::io::Error>(hyper_util::rt::TokioIo::new(socket))
        });
        order_until_placed(&ShopClient::new(endpoint.connect_with_connector_lazy(connector))).await
    });
}

#[test]
#[cfg(target_os = "linux")]
fn runs_give_their_ports_back() {
    let ports = std::cell::RefCell::new(Vec::new());
    Sweep::new().without(Outage::Disconnect).run(async |ctrl| {
        MockShopClient::new(&ctrl).expect_place().times(1..).returns(receipt(1));
        let server = MockServer::new(ctrl.transport());
        let shop = ShopClient::new(lazy_channel(&server.listen()?));
        ports.borrow_mut().push(format!("0100007F:{:04X} ", server.local_addr().port()));
        order_until_placed(&shop).await
    });

    // Another test may have had one of the ports before, or have it now.
    let sockets = std::fs::read_to_string("/proc/net/tcp").unwrap();
    let ports = ports.take();
    let held = ports.iter().filter(|port| sockets.contains(*port)).count();
    assert!(held < ports.len() / 2, "{held} of {} ports are still held", ports.len());
}

#[test]
fn a_run_whose_port_is_taken_is_made_again() {
    let runs = std::cell::Cell::new(0);
    Sweep::new().only("NotUpYet at startup").run(async |ctrl| {
        runs.set(runs.get() + 1);
        MockShopClient::new(&ctrl).expect_place().returns(receipt(1));
        let server = MockServer::new(ctrl.transport());
        let shop = ShopClient::new(lazy_channel(&server.listen()?));
        let is_first_run = runs.get() == 1;
        let _thief = is_first_run.then(|| std::net::TcpListener::bind(server.local_addr()));
        tokio::time::sleep(40 * SECOND).await;
        order_until_placed(&shop).await
    });

    assert_eq!(runs.get(), if cfg!(windows) { 1 } else { 2 });
}

#[test]
#[cfg(not(windows))]
fn a_sweep_gives_up_after_five_runs_whose_port_is_taken() {
    let runs = std::cell::Cell::new(0);

    let report = failure(&Sweep::new().only("NotUpYet at startup"), async |ctrl| {
        runs.set(runs.get() + 1);
        let server = MockServer::new(ctrl.transport());
        server.listen()?;
        let _thief = std::net::TcpListener::bind(server.local_addr());
        tokio::time::sleep(40 * SECOND).await;
        Ok(())
    });

    assert_contains(&report, "no socket, which is no fault of the test");
    assert_eq!(runs.get(), 5);
}

/// Places an order on a thread and a runtime of its own.
pub fn order_on_another_thread(ctrl: &Controller) -> std::thread::JoinHandle<()> {
    MockShopClient::new(ctrl).stub_place().returns(receipt(1));
    let url = MockServer::new(ctrl.transport()).listen().unwrap();
    std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let _ = runtime
            .block_on(async { place_order(&ShopClient::new(lazy_channel(&url)), "a").await });
    })
}

#[test]
fn a_client_on_a_runtime_of_its_own_is_sent_to_real_time() {
    for pause in [SECOND / 1000, 3600 * SECOND] {
        let report = failure(&Sweep::new(), async |ctrl| {
            let client = order_on_another_thread(&ctrl);
            while !client.is_finished() {
                tokio::time::sleep(pause).await;
            }
            Ok(())
        });
        assert_contains(&report, "`real_time()`");
    }
}

#[test]
fn a_client_on_another_thread_never_passes_by_answering_at_once() {
    for _ in 0..20 {
        let report =
            failure(&only_kinds(&[Outage::Unavailable, Outage::Disconnect]), async |ctrl| {
                let client = order_on_another_thread(&ctrl);
                while !client.is_finished() {
                    tokio::time::sleep(SECOND).await;
                }
                Ok(())
            });
        assert_contains(&report, "`real_time()`");
    }
}

#[test]
fn a_client_with_a_runtime_inside_a_blocking_task_is_waited_for() {
    only_kinds(&[Outage::Unavailable, Outage::Disconnect]).run(async |ctrl| {
        let client = order_on_another_thread(&ctrl);
        tokio::task::spawn_blocking(move || client.join().unwrap()).await?;
        tokio::time::sleep(SECOND).await;
        Ok(())
    });
}

#[test]
fn a_socket_that_nobody_calls_may_have_a_client_that_the_clock_has_outrun() {
    let report = failure(&Sweep::new(), async |ctrl| Ok(ctrl.serve().await.map(drop)?));
    assert!(report.contains("makes no call") && report.contains("`real_time()`"), "{report}");
}

#[test]
fn a_server_that_is_frozen_during_the_handshake_is_no_sign_of_another_thread() {
    only_kinds(&[Outage::Unavailable]).run(async |ctrl| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let server = MockServer::new(ctrl.transport());
        let shop = ShopClient::connect(server.listen()?).await?;
        server.freeze();
        tokio::time::sleep(SECOND).await;
        server.thaw();
        order_until_placed(&shop).await
    });
}
