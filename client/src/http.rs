//! The HTTP client, with its time limits.

use std::time::Duration;

use reqwest::{RequestBuilder, Response, Url, redirect};

use crate::Error;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const READ_TIMEOUT: Duration = Duration::from_secs(40);

pub(crate) fn http_client(url: &Url) -> Result<reqwest::Client, Error> {
    let mut http = reqwest::Client::builder()
        .redirect(redirect::Policy::none())
        .tls_version_min(reqwest::tls::Version::TLS_1_3)
        .connect_timeout(CONNECT_TIMEOUT)
        .read_timeout(READ_TIMEOUT);
    if url.scheme() == "http" {
        // Over plain HTTP a proxy would see the client secret. No root certificates are loaded either, so
        // that a machine without any still works.
        http = http.no_proxy().tls_certs_only([]);
    }
    http.build().map_err(Error::invalid)
}

pub(crate) async fn perform(request: RequestBuilder) -> Result<Response, Error> {
    let response = request.send().await.map_err(|error| Error::transport(&error))?;
    if response.status().is_success() { Ok(response) } else { Err(Error::from_response(response).await) }
}
