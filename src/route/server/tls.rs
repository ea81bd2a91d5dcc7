//! TLS with the user's identity, and with the crypto provider that the user's build has.

use std::fmt::Display;
use std::io;
use std::sync::Arc;

use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};

use super::handle::MockServer;
use crate::text::decoded;

impl MockServer {
    /// Serves TLS on its sockets, whose URLs then begin `https://`, and to a
    /// [`channel_with`](Self::channel_with) that has such a URL. All arguments are PEM. With
    /// `client_ca`, each client must show a certificate that this has signed.
    ///
    /// It uses the process's default crypto provider, or else one that rustls is built with, and
    /// installs none.
    ///
    /// ```
    /// let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()])?;
    /// let ctrl = protomock::Controller::new();
    /// let server = protomock::MockServer::new(ctrl.transport())
    ///     .with_tls(identity.cert.pem(), identity.signing_key.serialize_pem(), None)?;
    /// assert!(server.listen()?.starts_with("https://"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_tls(
        self,
        certificate: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        client_ca: Option<&[u8]>,
    ) -> io::Result<Self> {
        let config = config(certificate.as_ref(), key.as_ref(), client_ca)?;
        self.0.caught_up().settings.tls = Some(Arc::new(config).into());
        Ok(self)
    }
}

fn config(certificate: &[u8], key: &[u8], client_ca: Option<&[u8]>) -> io::Result<ServerConfig> {
    let provider = provider().ok_or_else(|| {
        io::Error::other(
            "rustls has no crypto provider; turn on tonic's `tls-ring` or `tls-aws-lc`",
        )
    })?;
    let verifier = match client_ca {
        Some(pem) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates(pem, "client CA")?);
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
            verifier.build().map_err(unusable("client CA"))?
        }
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let key = PrivateKeyDer::from_pem_slice(&clean(key)).map_err(unusable("key"))?;
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?
        .with_client_cert_verifier(verifier)
        .with_single_cert(certificates(certificate, "certificate")?, key)
        .map_err(unusable("key of this certificate"))?;
    config.alpn_protocols = vec![b"h2".to_vec()];
    Ok(config)
}

fn certificates(pem: &[u8], role: &'static str) -> io::Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&clean(pem)).collect();
    let found = found.map_err(unusable(role))?;
    if found.is_empty() { Err(unusable(role)("no certificate found")) } else { Ok(found) }
}

fn clean(pem: &[u8]) -> Vec<u8> {
    decoded(pem).map_or_else(|_| pem.to_vec(), String::into_bytes)
}

fn unusable<E: Display>(role: &'static str) -> impl Fn(E) -> io::Error {
    move |cause| {
        let text = format!("with_tls: {cause}; pass the {role}, as PEM");
        io::Error::new(io::ErrorKind::InvalidInput, text)
    }
}

/// Finds the crypto provider that rustls was built with. One crate cannot ask about another's features.
/// But where rustls has a provider's module, a glob import of it shadows the fallback of that name.
#[allow(
    dead_code,
    deprecated,
    clippy::useless_conversion,
    reason = "all depend on the user's rustls"
)]
fn provider() -> Option<Arc<CryptoProvider>> {
    mod ring {
        pub fn default_provider() -> Option<super::CryptoProvider> {
            None
        }
    }
    use ring as aws_lc_rs;
    CryptoProvider::get_default().cloned().or_else(|| {
        use tokio_rustls::rustls::crypto::*;
        let built_in: [Option<CryptoProvider>; 2] =
            [ring::default_provider().into(), aws_lc_rs::default_provider().into()];
        built_in.into_iter().flatten().next().map(Arc::new)
    })
}
