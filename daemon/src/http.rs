//! The read-only HTTP routes.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};

use anyhow::anyhow;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::Serialize;

use crate::hub::Hub;
use crate::metrics;
use crate::snapshot::NeighborRow;

/// Claims the port. This comes before the radio is opened, so that a second daemon fails early.
pub fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listener = TcpListener::bind(address).map_err(|error| {
        let remedy = match error.kind() {
            ErrorKind::AddrInUse => "stop the program that has the port, or choose another",
            ErrorKind::PermissionDenied => "choose a port above 1023",
            _ => "choose an address of this computer",
        };
        anyhow!("cannot listen on {address}: {error}; {remedy} with `listen` under [http]")
    })?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// Serves until the runtime ends.
pub fn spawn(listener: TcpListener, hub: Hub) -> io::Result<()> {
    let listener = tokio::net::TcpListener::from_std(listener)?;
    tracing::info!("metrics at http://{}/metrics", listener.local_addr()?);
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .route("/api/v1/neighbors", get(neighbors))
        .fallback(not_found)
        .with_state(hub);
    tokio::spawn(axum::serve(listener, routes).into_future());
    Ok(())
}

async fn metrics(State(hub): State<Hub>) -> Response {
    match metrics::render(&hub.snapshot()) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

async fn health(State(hub): State<Hub>) -> (StatusCode, String) {
    match hub.snapshot().stalled_part() {
        None => (StatusCode::OK, "ok\n".into()),
        Some(part) => (
            StatusCode::SERVICE_UNAVAILABLE,
            format!("no samples are passing through {part}\n"),
        ),
    }
}

#[derive(Serialize)]
struct Table {
    neighbors: Vec<NeighborRow>,
}

async fn neighbors(State(hub): State<Hub>) -> Json<Table> {
    let neighbors = hub.snapshot().discovery.neighbors;
    Json(Table { neighbors })
}

async fn not_found() -> (StatusCode, &'static str) {
    let hint = "not found; try /metrics, /healthz or /api/v1/neighbors\n";
    (StatusCode::NOT_FOUND, hint)
}
