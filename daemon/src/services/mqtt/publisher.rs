//! Keeps a link to the broker and feeds it. Events are collected whatever the broker does.

use std::pin::pin;
use std::sync::Arc;

use rollcall_radio::backoff::Backoff;
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::time::{Duration, Instant, MissedTickBehavior, interval, sleep, timeout};

use super::link::Link;
use super::outbox::Outbox;
use crate::config::mqtt::MqttSettings;
use crate::services::http::status::Table;
use crate::services::worker::Stop;
use crate::status::event::Event;
use crate::status::hub::Hub;
use crate::status::record::Batch;
use crate::status::row::NeighborRow;

const FIRST_RETRY: Duration = Duration::from_millis(500);
const MAX_RETRY: Duration = Duration::from_secs(30);
/// A link that ends sooner, as when two daemons share a client id, does not reset the backoff.
const STEADY: Duration = Duration::from_secs(60);
/// How often the table is looked at, and so how soon a neighbor's coming, going or new link shows in it.
const TABLE_CHECK: Duration = Duration::from_secs(1);
/// How old its other figures may get.
const TABLE_REFRESH: Duration = Duration::from_secs(10);
/// Within the grace period after a signal. After it the socket closes, and the broker publishes our last will.
const DISCONNECT_LIMIT: Duration = Duration::from_secs(1);

pub struct Publisher {
    settings: MqttSettings,
    hub: Hub,
    batches: broadcast::Receiver<Arc<Batch>>,
    outbox: Outbox,
}

impl Publisher {
    pub fn new(settings: MqttSettings, hub: Hub) -> Self {
        hub.mqtt().lock().is_connected = Some(false);
        Self {
            settings,
            batches: hub.subscribe(),
            hub,
            outbox: Outbox::default(),
        }
    }

    pub async fn run(mut self, mut stop: Stop) {
        self.stay_connected(&mut stop).await;
        if self.outbox.len() > 0 {
            tracing::warn!(
                "stopping with events that {} has not got",
                self.settings.broker
            );
        }
        self.count_dropped(self.outbox.len() as u64);
        self.hub.mqtt().lock().is_connected = None;
    }

    /// Returns only when told to stop.
    async fn stay_connected(&mut self, stop: &mut Stop) -> Option<()> {
        let broker = self.settings.broker.clone();
        let mut backoff = Backoff::new(FIRST_RETRY, MAX_RETRY);
        let mut last_complaint = String::new();
        loop {
            let complaint = match self
                .collect_during(Link::open(self.settings.clone()), stop)
                .await?
            {
                Ok(link) => {
                    tracing::info!("publishing to {broker} under {}", self.settings.topic);
                    last_complaint.clear();
                    let opened = Instant::now();
                    let error = self.use_link(link, stop).await.err()?;
                    if opened.elapsed() >= STEADY {
                        backoff.reset();
                    }
                    format!("lost {broker}: {error:#}")
                }
                Err(error) => format!("cannot connect to {broker}: {error:#}"),
            };
            if complaint != last_complaint {
                tracing::warn!("{complaint} (trying again)");
                last_complaint = complaint;
            }
            self.collect_during(sleep(backoff.delay()), stop).await?;
            backoff.double();
        }
    }

    /// `None` if told to stop first.
    async fn collect_during<T>(
        &mut self,
        work: impl Future<Output = T>,
        stop: &mut Stop,
    ) -> Option<T> {
        let mut work = pin!(work);
        loop {
            tokio::select! {
                _ = &mut *stop => return None,
                value = &mut work => return Some(value),
                () = self.collect() => {}
            }
        }
    }

    /// Moves one batch of events into the outbox. It may be cancelled at any time.
    async fn collect(&mut self) {
        let dropped = match self.batches.recv().await {
            Ok(batch) => (batch.records())
                .filter(|record| {
                    self.settings.detections || !matches!(record.event, Event::Detection { .. })
                })
                .map(|record| self.outbox.push(&record))
                .sum(),
            // The number of events in a missed batch is unknown, so each batch counts as one.
            Err(RecvError::Lagged(batches)) => batches,
            Err(RecvError::Closed) => std::future::pending().await,
        };
        self.count_dropped(dropped);
    }

    fn count_dropped(&self, events: u64) {
        self.hub.mqtt().lock().events_dropped += events;
    }

    /// Publishes until told to stop, or the link fails.
    async fn use_link(&mut self, mut link: Link, stop: &mut Stop) -> anyhow::Result<()> {
        self.hub.mqtt().lock().is_connected = Some(true);
        let outcome = self.feed(&mut link, stop).await;
        if outcome.is_ok() {
            let _ = timeout(DISCONNECT_LIMIT, self.flush_and_disconnect(&mut link)).await;
        }
        // Sent again, an event that the broker will not take would end every later link too.
        self.count_dropped(link.unacknowledged_events() as u64);
        self.hub.mqtt().lock().is_connected = Some(false);
        outcome
    }

    async fn feed(&mut self, link: &mut Link, stop: &mut Stop) -> anyhow::Result<()> {
        let mut checks = interval(TABLE_CHECK);
        checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut sent = SentTable::send(self.table(), link)?;
        let mut is_check_due = false;
        loop {
            // Ahead of the events, so that a flood of them cannot keep the table back.
            if link.has_room() && std::mem::take(&mut is_check_due) {
                let table = self.table();
                if sent.is_outdated_by(&table.neighbors) {
                    sent = SentTable::send(table, link)?;
                }
            }
            self.send_events(link)?;
            tokio::select! {
                _ = &mut *stop => return Ok(()),
                _ = checks.tick() => is_check_due = true,
                () = self.collect() => {}
                step = link.advance() => drop(step?),
            }
        }
    }

    fn send_events(&mut self, link: &mut Link) -> anyhow::Result<()> {
        while link.has_room()
            && let Some(letter) = self.outbox.pop()
        {
            link.send_event(letter)?;
        }
        Ok(())
    }

    /// Sends what still waits, and the table as we leave it.
    async fn flush_and_disconnect(&mut self, link: &mut Link) -> anyhow::Result<()> {
        while !self.batches.is_empty() {
            self.collect().await;
        }
        self.send_events(link)?;
        while !link.has_room() {
            link.advance().await?;
            self.send_events(link)?;
        }
        SentTable::send(self.table(), link)?;
        link.close().await
    }

    fn table(&self) -> Table {
        Table::new(self.hub.snapshot())
    }
}

/// The table that the broker retains.
struct SentTable {
    rows: Vec<NeighborRow>,
    at: Instant,
}

impl SentTable {
    fn send(table: Table, link: &mut Link) -> anyhow::Result<Self> {
        link.send_table(serde_json::to_string(&table)?)?;
        Ok(Self {
            rows: table.neighbors,
            at: Instant::now(),
        })
    }

    fn is_outdated_by(&self, rows: &[NeighborRow]) -> bool {
        let gist = |row: &NeighborRow| (row.node, row.sender.clone(), row.link.clone());
        !rows.iter().map(gist).eq(self.rows.iter().map(gist))
            || self.at.elapsed() >= TABLE_REFRESH && rows != self.rows
    }
}
