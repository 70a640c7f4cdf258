//! The status page: its files, and the one route that it asks for all that it shows.

mod files;
mod history;
mod spectrum;
mod view;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::routing::get;
use axum::{Json, Router};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::time::{MissedTickBehavior, interval};

use crate::status::event::Event;
use crate::status::hub::Hub;
use history::History;
use view::View;

const RECONCILE_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone)]
struct Page {
    hub: Hub,
    history: Arc<Mutex<History>>,
}

/// The routes, and the task that keeps their history from this moment on.
pub fn routes(hub: &Hub) -> (Router, impl Future<Output = ()> + use<>) {
    let page = Page {
        hub: hub.clone(),
        history: Arc::new(Mutex::new(History::new(&hub.snapshot().identity.air))),
    };
    page.reconcile();
    let keeper = page.clone().keep_history(hub.subscribe());
    let view = get(async move || Json(View::new(&page.hub, &page.history())));
    (files::routes().route("/page/view", view), keeper)
}

impl Page {
    fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn keep_history(self, mut batches: Receiver<Arc<[Event]>>) {
        let mut ticks = interval(RECONCILE_EVERY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                // Events first, since they bear the exact times.
                biased;
                batch = batches.recv() => match batch {
                    Ok(events) => self.history().handle_events(&events),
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
        (self.history()).reconcile(&snapshot.identity.air, state.time_s, &table);
    }
}
