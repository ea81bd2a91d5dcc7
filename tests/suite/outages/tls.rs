//! TLS, with a tonic client that verifies it.

use rcgen::generate_simple_self_signed;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use crate::prelude::*;
use crate::support::{assert_contains, place, receipt, shop};

/// A certificate for 127.0.0.1 that is its own authority, and its key.
fn identity() -> (String, String) {
    let identity = generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    (identity.cert.pem(), identity.signing_key.serialize_pem())
}

fn trusting(certificate: &str) -> ClientTlsConfig {
    ClientTlsConfig::new().ca_certificate(Certificate::from_pem(certificate))
}

async fn place_with(url: &str, tls: ClientTlsConfig) -> Result<u64, Code> {
    let endpoint = Endpoint::from_shared(url.to_owned()).unwrap().tls_config(tls).unwrap();
    place(&ShopClient::new(endpoint.connect_lazy()), "a").await
}

#[tokio::test]
async fn a_client_verifies_the_server_on_a_socket_and_in_memory() {
    let (_ctrl, shop) = shop();
    let (certificate, key) = identity();
    shop.expect_place().times(3).returns(receipt(1));
    let as_saved = format!("\u{feff}{}", certificate.replace('\n', "\r\n"));
    let server = MockServer::new(shop.transport()).with_tls(as_saved, key, None).unwrap();
    let url = server.listen().unwrap();

    assert_eq!(place_with(&url, trusting(&certificate)).await, Ok(1));
    assert_eq!(place_with(&url, trusting(&identity().0)).await, Err(Code::Unavailable));
    let endpoint = Endpoint::from_shared(url).unwrap().tls_config(trusting(&certificate)).unwrap();
    for channel in [server.channel_with(endpoint), server.channel()] {
        assert_eq!(place(&ShopClient::new(channel), "a").await, Ok(1));
    }
    assert!(tokio_rustls::rustls::crypto::CryptoProvider::get_default().is_none());
}

#[tokio::test]
async fn with_a_client_ca_only_its_clients_get_through() {
    let (_ctrl, shop) = shop();
    let (certificate, key) = identity();
    let known = identity();
    let stranger = identity();
    shop.expect_place().returns(receipt(1));
    let server = MockServer::new(shop.transport());
    let url =
        server.with_tls(&certificate, key, Some(known.0.as_bytes())).unwrap().listen().unwrap();
    let showing = |(own, key)| trusting(&certificate).identity(Identity::from_pem(own, key));

    assert!(place_with(&url, trusting(&certificate)).await.is_err());
    assert!(place_with(&url, showing(stranger)).await.is_err());
    assert_eq!(place_with(&url, showing(known)).await, Ok(1));
}

#[test]
fn an_identity_that_is_not_one_is_an_error() {
    let (_ctrl, shop) = shop();
    let (certificate, key) = identity();
    let error = |certificate: &str, key: &str| {
        MockServer::new(shop.transport()).with_tls(certificate, key, None).unwrap_err().to_string()
    };

    assert_contains(&error(&key, &key), "pass the certificate, as PEM");
    assert_contains(&error(&certificate, &certificate), "pass the key, as PEM");
    assert_contains(&error(&certificate, &identity().1), "the key of this certificate");
}
