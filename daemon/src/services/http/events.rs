//! `/api/v1/events`: the daemon's events as server-sent events.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use futures_util::{StreamExt, stream};
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::server::{Connection, MAX_STREAMS, room_for_streams};
use crate::status::event::Event;
use crate::status::hub::Hub;
use crate::status::record::Batch;

/// The longest that a stream stays silent.
pub const KEEP_ALIVE: Duration = Duration::from_secs(3);
/// A comment, which clients skip.
const ALIVE: &str = ":\n\n";
const LAGGED: &str = "data: {\"event\":\"lagged\"}\n\n";

pub fn route() -> MethodRouter<Hub> {
    get(subscribe).layer(Extension(Arc::new(Semaphore::new(MAX_STREAMS))))
}

async fn subscribe(
    State(hub): State<Hub>,
    Extension(places): Extension<Arc<Semaphore>>,
    Extension(connection): Extension<Connection>,
    RawQuery(query): RawQuery,
) -> Response {
    let wants_detections = match query.as_deref().unwrap_or_default() {
        "" | "detections=true" => true,
        "detections=false" => false,
        _ => {
            let hint = "the only parameter is detections=true or detections=false\n";
            return (StatusCode::BAD_REQUEST, hint).into_response();
        }
    };
    let open = MAX_STREAMS - places.available_permits();
    let place = places.try_acquire_owned().ok();
    let Some(place) = place.filter(|_| open < room_for_streams()) else {
        let hint = format!("{open} event streams are open already; close one\n");
        return (StatusCode::SERVICE_UNAVAILABLE, hint).into_response();
    };
    connection.become_stream();
    let subscriber = Subscriber {
        batches: hub.subscribe(),
        wants_detections,
        connection,
        _place: place,
    };
    let rest = stream::unfold(subscriber, |mut subscriber| async {
        Some((subscriber.next_text().await?, subscriber))
    });
    let texts = stream::iter([ALIVE.to_owned()]).chain(rest);
    let headers = [
        (header::CONTENT_TYPE.as_str(), "text/event-stream"),
        // Or nginx would hold events back until it had a buffer full.
        ("x-accel-buffering", "no"),
    ];
    (headers, Body::from_stream(texts.map(Ok::<_, Infallible>))).into_response()
}

struct Subscriber {
    batches: broadcast::Receiver<Arc<Batch>>,
    wants_detections: bool,
    connection: Connection,
    _place: OwnedSemaphorePermit,
}

impl Subscriber {
    /// What to send next, or `None` at the end. It is only asked for while the client keeps reading.
    async fn next_text(&mut self) -> Option<String> {
        self.connection.note_progress();
        let events = timeout(KEEP_ALIVE, self.next_events()).await;
        events.unwrap_or_else(|_| Some(ALIVE.into()))
    }

    async fn next_events(&mut self) -> Option<String> {
        loop {
            let batch = tokio::select! {
                biased;
                batch = self.batches.recv() => batch,
                () = self.connection.closing() => return None,
            };
            let text = match batch {
                Ok(batch) => self.render(&batch),
                Err(RecvError::Lagged(_)) => LAGGED.into(),
                Err(RecvError::Closed) => return None,
            };
            if !text.is_empty() {
                return Some(text);
            }
        }
    }

    fn render(&self, batch: &Batch) -> String {
        (batch.records())
            .filter(|record| {
                self.wants_detections || !matches!(record.event, Event::Detection { .. })
            })
            .filter_map(|record| serde_json::to_string(&record).ok())
            .map(|json| format!("data: {json}\n\n"))
            .collect()
    }
}
