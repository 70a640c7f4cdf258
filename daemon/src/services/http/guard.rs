//! Keeps other web sites, open in the operator's browser, away from the routes.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::config::http::is_ours;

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

/// Guards against DNS rebinding: a site can point its own name at 127.0.0.1, but the browser then sends that name.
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
