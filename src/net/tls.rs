//! One TLS set-up for every outgoing connection.

use std::sync::{Arc, LazyLock};

use rustls::crypto::CryptoProvider;
use rustls::{ClientConfig, RootCertStore};

#[expect(deprecated, reason = "nostr-sdk builds ring in, and another provider would only add to the build")]
fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Trusts the system's roots (or `SSL_CERT_FILE`), and Mozilla's for containers that have none.
pub fn client() -> std::io::Result<Arc<ClientConfig>> {
    static CONFIG: LazyLock<Result<Arc<ClientConfig>, rustls::Error>> = LazyLock::new(|| {
        let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let builder = ClientConfig::builder_with_provider(provider().into()).with_safe_default_protocol_versions()?;
        Ok(builder.with_root_certificates(roots).with_no_client_auth().into())
    });
    CONFIG.clone().map_err(std::io::Error::other)
}

/// Contacts only the host that it is given: it follows no redirect, and takes no proxy from a variable.
pub fn http_client() -> std::io::Result<reqwest::Client> {
    let builder = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy()
        .user_agent(crate::net::http::USER_AGENT);
    builder.tls_backend_preconfigured(Arc::unwrap_or_clone(client()?)).build().map_err(std::io::Error::other)
}
