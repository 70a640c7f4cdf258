//! Keeps other web sites, open in the operator's browser, away from the routes.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

/// The status page may load and ask for what this daemon serves, and nothing else.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    connect-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'";

/// Adds the headers that every answer has, unless its route has chosen otherwise.
pub fn add_headers(headers: &mut HeaderMap) {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        (headers.entry(name)).or_insert(HeaderValue::from_static(value));
    }
}

/// A site can point its own name at 127.0.0.1 and then read us, but the browser sends that name.
pub async fn check_host(
    State(names): State<Arc<[String]>>,
    request: Request,
    next: Next,
) -> Response {
    let host = request.headers().get(header::HOST);
    if host.is_none_or(|host| is_ours(host.as_bytes(), &names)) {
        return next.run(request).await;
    }
    let hint = "unknown host name; use localhost or an IP address, \
        or add the name to `hosts` under [http]\n";
    (StatusCode::FORBIDDEN, hint).into_response()
}

/// Whether `name` could ever match what a client calls us.
pub fn is_host_name(name: &str) -> bool {
    is_ours(name.as_bytes(), &[name.into()])
}

/// Any port will do, since a tunnel has its own.
pub fn is_ours(host: &[u8], names: &[String]) -> bool {
    let Ok(authority) = Authority::try_from(host) else {
        return false;
    };
    let name = authority.host().trim_end_matches('.');
    let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    let mut known = names.iter().map(String::as_str).chain(["localhost"]);
    is_address || known.any(|known| name.eq_ignore_ascii_case(known))
}
