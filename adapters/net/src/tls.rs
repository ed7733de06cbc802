//! TLS 1.3, and nothing older, for the HTTP server and for the connection to NATS.

use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject as _;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::version::TLS13;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use sep_events::crypto::Digest;
use tokio::sync::watch;

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("expected one or more certificates in PEM form")]
    Certificates,
    #[error("expected a private key in PEM form, with no passphrase")]
    Key,
    #[error(transparent)]
    Rustls(#[from] rustls::Error),
    #[error(transparent)]
    Authority(#[from] rustls::server::VerifierBuilderError),
}

/// Either a certificate chain that starts with its owner's certificate, or a list of certificate authorities.
#[derive(Debug)]
pub struct Certificates(Vec<CertificateDer<'static>>);

#[derive(Debug)]
pub struct PrivateKey(PrivateKeyDer<'static>);

impl Certificates {
    pub fn from_pem(pem: &str) -> Result<Self, TlsError> {
        let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
        all.ok().filter(|all| !all.is_empty()).map(Self).ok_or(TlsError::Certificates)
    }

    /// Returns the hash of the first certificate.
    pub fn fingerprint(&self) -> Option<Digest> {
        self.0.first().map(Digest::of)
    }

    fn into_roots(self) -> Result<RootCertStore, TlsError> {
        let mut roots = RootCertStore::empty();
        self.0.into_iter().try_for_each(|authority| roots.add(authority))?;
        Ok(roots)
    }
}

impl PrivateKey {
    pub fn from_pem(pem: &str) -> Result<Self, TlsError> {
        PrivateKeyDer::from_pem_slice(pem.as_bytes()).map(Self).map_err(|_| TlsError::Key)
    }
}

/// A server's settings. Every clone sees them when they are replaced.
#[derive(Clone, Debug)]
pub struct ServerTls(watch::Sender<Arc<ServerConfig>>);

impl ServerTls {
    /// Builds a server's TLS settings. A client may present a certificate that one of `client_authorities`
    /// has issued, or no certificate.
    pub fn new(
        chain: Certificates,
        key: PrivateKey,
        client_authorities: Option<Certificates>,
    ) -> Result<Self, TlsError> {
        let clients = match client_authorities {
            Some(authorities) => {
                WebPkiClientVerifier::builder_with_provider(authorities.into_roots()?.into(), provider())
                    .allow_unauthenticated()
                    .build()?
            }
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(clients)
            .with_single_cert(chain.0, key.0)?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Self(watch::Sender::new(Arc::new(config))))
    }

    /// Uses the settings of `newer` from the next connection on.
    pub fn replace(&self, newer: &Self) {
        self.0.send_replace(newer.current());
    }

    pub(crate) fn current(&self) -> Arc<ServerConfig> {
        Arc::clone(&self.0.borrow())
    }
}

#[derive(Clone, Debug)]
pub struct ClientTls(pub Arc<ClientConfig>);

impl ClientTls {
    /// Builds a client's TLS settings. Without `authorities`, the client trusts the system's root
    /// certificates.
    pub fn new(
        authorities: Option<Certificates>,
        identity: Option<(Certificates, PrivateKey)>,
    ) -> Result<Self, TlsError> {
        let roots = authorities.map_or_else(|| Ok(system_roots()), Certificates::into_roots)?;
        let builder = ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&TLS13])?
            .with_root_certificates(roots);
        Ok(Self(Arc::new(match identity {
            Some((chain, key)) => builder.with_client_auth_cert(chain.0, key.0)?,
            None => builder.with_no_client_auth(),
        })))
    }
}

fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}
