//! Where the protocol task meets whatever serves users: state and events go out, requests come in.
//!
//! Nothing here ever makes the protocol task wait, and all of it outlives a restart of the pipeline.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::sync::{broadcast, mpsc, oneshot};

use crate::status::channels::{LinkChannel, NoSuchNeighbor};
use crate::status::mqtt::MqttState;
use crate::status::record::Batch;
use crate::status::scope::Frames;
use crate::status::snapshot::{Observer, Snapshot};

/// A subscriber that falls further behind than this many batches loses the oldest.
const BATCHES_KEPT: usize = 256;
const REQUESTS_WAITING: usize = 16;

/// What a user may ask of the running node. A refusal says why.
pub enum Request {
    StartRound(RoundRequest, oneshot::Sender<Result<(), String>>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RoundRequest {
    /// `None` for now.
    pub at_unix_s: Option<f64>,
    pub is_fresh: bool,
}

#[derive(Clone)]
pub struct Hub {
    observer: Observer,
    events: broadcast::Sender<Arc<Batch>>,
    requests: mpsc::Sender<Request>,
    started: Instant,
}

impl Hub {
    /// Also returns the protocol task's end of the requests.
    pub fn new(observer: Observer) -> (Self, mpsc::Receiver<Request>) {
        let (requests, inbox) = mpsc::channel(REQUESTS_WAITING);
        let hub = Self {
            observer,
            events: broadcast::Sender::new(BATCHES_KEPT),
            requests,
            started: Instant::now(),
        };
        (hub, inbox)
    }

    pub fn snapshot(&self) -> Snapshot {
        self.observer.snapshot()
    }

    /// A neighbor's latest channel, if one is known.
    pub fn channel(&self, node: u32) -> Result<Option<LinkChannel>, NoSuchNeighbor> {
        self.observer.channels.borrow().get(node)
    }

    /// Where the MQTT service counts, for snapshots to show.
    pub fn mqtt(&self) -> &MqttState {
        &self.observer.mqtt
    }

    pub fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    /// Stretches of the latest samples.
    pub fn frames(&self) -> Frames {
        self.observer.counters.scope.read()
    }

    /// Every event from now on, in batches. A snapshot taken after a batch includes its effects.
    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Batch>> {
        self.events.subscribe()
    }

    pub fn announce(&self, batch: &Batch) {
        if !batch.events.is_empty() && self.events.receiver_count() > 0 {
            // The last subscriber may have left just now.
            let _ = self.events.send(batch.clone().into());
        }
    }

    pub fn count_failed_save(&self) {
        self.observer.failed_saves.fetch_add(1, Ordering::Relaxed);
    }

    pub fn count_failed_hooks(&self, events: u64) {
        self.observer
            .failed_hooks
            .fetch_add(events, Ordering::Relaxed);
    }

    pub async fn start_round(&self, request: RoundRequest) -> Result<(), String> {
        let (reply, answer) = oneshot::channel();
        let _ = self
            .requests
            .send(Request::StartRound(request, reply))
            .await;
        (answer.await).unwrap_or_else(|_| Err("the daemon is stopping".into()))
    }
}
