//! The status page: its files, and the one route that it asks for all that it shows.

pub mod files;
mod history;
pub mod link;
mod spectrum;
mod view;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use rollcall_protocol::Phase;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use crate::process::clock::unix_s;
use crate::status::hub::Hub;
use crate::status::record::Batch;
use crate::status::row::Known;
use history::History;
use view::View;

const RECONCILE_EVERY: Duration = Duration::from_secs(1);
/// Longer than an open page waits between two polls.
const POLL_PERIOD: Duration = Duration::from_millis(1500);
/// A page that has not asked for this long is taken to be closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Clone)]
pub struct Page {
    hub: Hub,
    history: Arc<Mutex<History>>,
    /// Events wait here while one server stops and the next starts.
    batches: Arc<tokio::sync::Mutex<Receiver<Arc<Batch>>>>,
    asked_at: watch::Sender<Option<Instant>>,
}

impl Page {
    /// Its history starts at this moment.
    pub fn new(hub: &Hub) -> Self {
        let page = Self {
            hub: hub.clone(),
            history: Arc::new(Mutex::new(History::new(&hub.snapshot().identity.air))),
            batches: Arc::new(hub.subscribe().into()),
            asked_at: watch::Sender::default(),
        };
        page.reconcile();
        page
    }

    /// [`Self::keep_history`] must run beside them.
    pub fn routes(&self) -> Router {
        let page = self.clone();
        let view = get(async move || {
            page.asked_at.send_replace(Some(Instant::now()));
            Json(View::new(&page.hub, &page.history()))
        });
        let link = get(Self::link_history).with_state(self.clone());
        (files::node_routes().route("/page/view", view))
            .route("/api/v1/neighbors/{node}/history", link)
    }

    async fn link_history(
        State(page): State<Self>,
        Path(sender): Path<Known>,
        Query(request): Query<link::Request>,
    ) -> Response {
        let rows = page.hub.snapshot().discovery.neighbors;
        let sender = rows
            .iter()
            .find(|row| sender == Known::Id(row.node))
            .map_or(sender, Known::of);
        let now = (page.hub.uptime().as_secs_f64(), unix_s(SystemTime::now()));
        let found = page.history().links.of(sender, request.frequency_hz, now);
        match found {
            Some(history) => request.answer(history),
            None => (
                StatusCode::NOT_FOUND,
                format!("{sender} has not been heard\n"),
            )
                .into_response(),
        }
    }

    /// After the last round, waits for the pages that are open to fetch its result.
    pub async fn show_result(&self) {
        let mut asked_at = self.asked_at.subscribe();
        let is_open = asked_at
            .borrow()
            .is_some_and(|at| at.elapsed() < IDLE_TIMEOUT);
        if is_open && self.hub.snapshot().discovery.phase == Phase::Finished {
            let _ = tokio::join!(
                sleep(POLL_PERIOD),
                timeout(IDLE_TIMEOUT, asked_at.changed())
            );
        }
    }

    fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn keep_history(self) {
        let mut batches = self.batches.lock().await;
        let mut ticks = interval(RECONCILE_EVERY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                // Events first, since they bear the exact times.
                biased;
                batch = batches.recv() => match batch {
                    Ok(batch) => self.history().handle_events(&batch.events),
                    Err(RecvError::Lagged(_)) => {}
                    Err(RecvError::Closed) => return,
                },
                _ = ticks.tick() => self.reconcile(),
            }
        }
    }

    fn reconcile(&self) {
        let snapshot = self.hub.snapshot();
        let state = &snapshot.discovery;
        let table = state.neighbors.iter().map(|row| row.node).collect();
        let mut history = self.history();
        history.reconcile(&snapshot.identity.air, state.time_s, &table);
        // While no samples come, the table's figures are old.
        if snapshot.pipeline.source_silence < RECONCILE_EVERY {
            (history.links).note(
                self.hub.uptime().as_secs_f64(),
                state.frequency_hz,
                &state.neighbors,
            );
        }
        history.faults.note(&snapshot, Instant::now());
    }
}
