//! The control socket: the HTTP routes over a Unix socket, and with them those that change the node.

pub mod path;
mod socket;

use anyhow::anyhow;
use axum::Router;
use axum::extract::{RawQuery, State};
use axum::http::StatusCode;
use axum::routing::post;
use tokio::net::UnixListener;

use crate::services::http;
use crate::services::http::server;
use crate::services::worker::Worker;
use crate::status::hub::{Hub, RoundRequest};
pub use path::SocketPath;
use socket::Socket;

/// A POST here starts a round. Its parameters are `at`, a Unix time, and `fresh`.
pub const ROUNDS_ROUTE: &str = "/api/v1/rounds";

/// Fails if we could not listen in `place`. We may be listening there already, under another name.
pub fn check(place: SocketPath, in_use: Option<SocketPath>) -> anyhow::Result<()> {
    let real = |place: &SocketPath| place.path().canonicalize().ok();
    let ours = in_use.as_ref().and_then(real);
    match ours.is_some() && ours == real(&place) {
        true => Ok(()),
        false => claim(&place).map(drop),
    }
}

pub fn start(place: &SocketPath, hub: Hub) -> anyhow::Result<Worker> {
    let Socket { listener, file } = claim(place)?;
    let routes = Router::new()
        .route(ROUNDS_ROUTE, post(start_round))
        .with_state(hub.clone())
        .merge(http::routes(hub));
    Worker::spawn("control", async |stop| {
        match UnixListener::from_std(listener) {
            Ok(listener) => {
                let accept = async || Ok(listener.accept().await?.0);
                server::serve(accept, routes, stop).await;
                // While we still listen, no successor can have taken the path.
                drop(file);
            }
            Err(error) => tracing::error!("cannot serve the control socket: {error}"),
        }
    })
}

fn claim(place: &SocketPath) -> anyhow::Result<Socket> {
    let claim = place.prepare().and_then(|()| Socket::claim(place.path()));
    claim.map_err(|error| {
        let path = place.path().display();
        anyhow!("cannot listen on {path}: {error:#}; choose another `socket` under [control]")
    })
}

async fn start_round(State(hub): State<Hub>, RawQuery(query): RawQuery) -> (StatusCode, String) {
    let Some(request) = parse_request(query.as_deref().unwrap_or_default()) else {
        let hint = "the parameters are at=UNIX_TIME, and fresh=true or fresh=false\n";
        return (StatusCode::BAD_REQUEST, hint.into());
    };
    match hub.start_round(request).await {
        Ok(()) => (StatusCode::OK, "ok\n".into()),
        Err(reason) => (StatusCode::CONFLICT, reason + "\n"),
    }
}

pub fn parse_request(query: &str) -> Option<RoundRequest> {
    let mut request = RoundRequest::default();
    for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
        match parameter.split_once('=')? {
            ("at", time) => request.at_unix_s = Some(time.parse().ok()?),
            ("fresh", fresh) => request.is_fresh = fresh.parse().ok()?,
            _ => return None,
        }
    }
    Some(request)
}
