//! Clients that take only a URL, on the paused clock.

use tonic::transport::{Certificate, ClientTlsConfig};

use super::*;

#[derive(Debug, Clone, Copy)]
pub enum Way {
    Listen,
    ByName,
    Serve,
    Unix,
    Tls,
}

impl Way {
    /// The second part must be kept for as long as the server is needed.
    pub async fn to(self, ctrl: &Controller) -> (Endpoint, Box<dyn std::any::Any>) {
        static IDENTITY: std::sync::LazyLock<(String, String)> = std::sync::LazyLock::new(|| {
            let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
            (own.cert.pem(), own.signing_key.serialize_pem())
        });
        let (server, at) =
            (MockServer::new(ctrl.transport()), |url| Endpoint::from_shared(url).unwrap());
        match self {
            Self::Listen => (at(server.listen().unwrap()), Box::new(())),
            Self::ByName => {
                (at(server.listen().unwrap().replace("127.0.0.1", "localhost")), Box::new(()))
            }
            Self::Serve => {
                let listener = ctrl.serve().await.unwrap();
                (at(listener.url()), Box::new(listener))
            }
            Self::Unix => {
                let folder = tempfile::tempdir().unwrap();
                (at(server.listen_unix(folder.path().join("shop")).unwrap()), Box::new(folder))
            }
            Self::Tls => {
                let url =
                    server.with_tls(&IDENTITY.0, &IDENTITY.1, None).unwrap().listen().unwrap();
                let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(&IDENTITY.0));
                (at(url).tls_config(tls).unwrap(), Box::new(()))
            }
        }
    }
}

/// It has no timeout if it `has_bug`, and checks that no time passes but that of its own waits.
async fn orders(ctrl: Controller, way: Way, size: usize, has_bug: bool) -> Outcome {
    MockShopClient::new(&ctrl).expect_place().times(1..).returns(receipt(1));
    let (endpoint, _kept) = way.to(&ctrl).await;
    let (start, id) = (tokio::time::Instant::now(), "x".repeat(size));
    loop {
        let shop = ShopClient::new(endpoint.connect_lazy());
        if (if has_bug { buy(&shop, &id).await } else { timed(buy(&shop, &id)).await }).is_ok() {
            assert!([0, 600_000, 605_000].contains(&start.elapsed().as_millis()));
            return Ok(());
        }
        tokio::time::sleep(600 * SECOND).await;
    }
}

#[test]
fn every_way_to_listen_meets_every_outage_and_no_timeout_fires_early() {
    for way in [Way::Listen, Way::ByName, Way::Serve, Way::Unix, Way::Tls] {
        let report =
            finds(Sweep::thorough(), async |ctrl, has_bug| orders(ctrl, way, 1, has_bug).await);
        assert_contains(&report, "8 of 46 runs failed, in 2 ways");
    }
}

#[test]
fn the_report_is_the_same_each_time_also_for_large_messages() {
    let report = |size| {
        failure(&Sweep::thorough(), async |ctrl| orders(ctrl, Way::Listen, size, true).await)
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
        while buy(&shop, "a").await.is_err() {
            tokio::time::sleep(40 * SECOND).await;
        }
        Ok(())
    });
}

#[test]
fn retries_with_no_pause_are_a_storm_and_under_overload_those_with_a_tiny_one_too() {
    for (way, outage, pause) in
        [(Way::Listen, "Down", 0), (Way::Unix, "Down", 0), (Way::Listen, "Overloaded", 1)]
    {
        let down = Sweep::new().only(format!("{outage} at shop.Shop/Place#1 start"));
        let test = async |ctrl: Controller, pause| {
            MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
            let (endpoint, _kept) = way.to(&ctrl).await;
            let shop = ShopClient::new(endpoint.connect_lazy());
            while buy(&shop, "a").await.is_err() {
                if pause > 0 {
                    tokio::time::sleep(Duration::from_millis(pause)).await;
                }
            }
            Ok(())
        };
        down.run(async |ctrl| test(ctrl, 100).await);
        assert_contains(&failure(&down, async |ctrl| test(ctrl, pause).await), "a retry storm");
    }
}

#[test]
fn a_ticker_beside_a_patient_client_is_no_storm() {
    Sweep::new().only("Down at shop.Shop/Place#1 start").run(async |ctrl| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let shop = ShopClient::new(Way::Listen.to(&ctrl).await.0.connect_lazy());
        let orders = tokio::spawn(async move { retrying(|| buy(&shop, "a")).await });
        while !orders.is_finished() {
            tokio::spawn(tokio::time::sleep(SECOND / 100)).await?;
        }
        Ok(())
    });
}

/// Places an order on a thread and a runtime of its own.
pub fn elsewhere(ctrl: &Controller) -> std::thread::JoinHandle<()> {
    MockShopClient::new(ctrl).stub_place().returns(receipt(1));
    let url = MockServer::new(ctrl.transport()).listen().unwrap();
    std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let _ = runtime.block_on(async { buy(&ShopClient::new(lazy(&url)), "a").await });
    })
}

#[test]
fn a_client_on_a_runtime_of_its_own_is_sent_to_real_time() {
    for pause in [SECOND / 1000, 3600 * SECOND] {
        let report = failure(&Sweep::new(), async |ctrl| {
            let client = elsewhere(&ctrl);
            while !client.is_finished() {
                tokio::time::sleep(pause).await;
            }
            Ok(())
        });
        assert_contains(&report, "`real_time()`");
    }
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
        survives(&shop).await
    });
}
