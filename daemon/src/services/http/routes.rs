//! What each route answers. Nothing here changes the node.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};

use super::status::{Status, Table, unhealthy_reason};
use super::{channel, events};
use crate::services::metrics;
use crate::status::hub::Hub;

pub fn routes(hub: Hub) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .route("/api/v1/neighbors", get(neighbors))
        .route("/api/v1/neighbors/{node}/channel", get(channel::answer))
        .route("/api/v1/status", get(status))
        .route("/api/v1/events", events::route())
        .fallback(not_found)
        .method_not_allowed_fallback(read_only)
        .with_state(hub)
}

async fn metrics(State(hub): State<Hub>) -> Response {
    match metrics::render(&hub.snapshot()) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

async fn health(State(hub): State<Hub>) -> (StatusCode, String) {
    match unhealthy_reason(&hub.snapshot()) {
        None => (StatusCode::OK, "ok\n".into()),
        Some(reason) => (StatusCode::SERVICE_UNAVAILABLE, reason + "\n"),
    }
}

async fn neighbors(State(hub): State<Hub>) -> Json<Table> {
    Json(Table::new(hub.snapshot()))
}

async fn status(State(hub): State<Hub>) -> Json<Status> {
    Json(Status::new(&hub.snapshot(), hub.uptime()))
}

async fn not_found() -> (StatusCode, &'static str) {
    let hint = "not found; try /metrics, /healthz, or status, neighbors, neighbors/ID/channel, \
                neighbors/ID/history or events under /api/v1/\n";
    (StatusCode::NOT_FOUND, hint)
}

async fn read_only() -> (StatusCode, &'static str) {
    let hint = "this route is read-only; use GET or HEAD\n";
    (StatusCode::METHOD_NOT_ALLOWED, hint)
}
