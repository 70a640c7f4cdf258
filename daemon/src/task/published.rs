//! Keeps the state that the services see in step with the node.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use rollcall_dsp::Report;
use rollcall_node::{Node, Planned, stream_time};
use rollcall_protocol::network::Memory;
use rollcall_protocol::{DownReason, Neighbor, Phase};
use tokio::sync::watch;

use super::diagnosis;
use crate::status::channels::Channels;
use crate::status::event::{Diagnosis, Event};
use crate::status::snapshot::DiscoveryState;

/// A sender with our key is verified within about ten of its bursts, and many may start together.
const UNVERIFIED_WARNED_OF: u64 = 200;

pub struct PublishedNode {
    pub node: Node,
    state: watch::Sender<DiscoveryState>,
    channels: watch::Sender<Channels>,
}

impl PublishedNode {
    pub fn new(node: Node) -> Self {
        let state = DiscoveryState {
            frequency_hz: node.frequency_hz(),
            node: node.discovery().id(),
            address: node.address(),
            ..DiscoveryState::default()
        };
        Self {
            node,
            state: watch::Sender::new(state),
            channels: watch::Sender::default(),
        }
    }

    pub fn subscribe(&self) -> watch::Receiver<DiscoveryState> {
        self.state.subscribe()
    }

    pub fn subscribe_to_channels(&self) -> watch::Receiver<Channels> {
        self.channels.subscribe()
    }

    /// Notes what a report says of the receiver.
    pub fn note_report(&self, report: &Report) {
        let length =
            stream_time(report.span_s.end).saturating_sub(stream_time(report.span_s.start));
        self.state.send_modify(|state| {
            state.longest_block = state.longest_block.max(length);
            state.noise_dbfs = Some(report.noise_dbfs).filter(|noise| noise.is_finite());
            state.estimated_neighbors = report.estimated_neighbors;
            state.reported_at = Some(SystemTime::now());
        });
    }

    /// Publishes the outcome of an examination, and returns its event if it is news.
    pub fn diagnose(&self, found: Option<Diagnosis>) -> Option<Event> {
        let mut event = None;
        self.state.send_modify(|state| {
            event = diagnosis::update(&mut state.diagnosis, found, self.node.time_s())
        });
        event
    }

    /// Publishes the node's state, and returns what has happened to it.
    pub fn publish(&mut self) -> Vec<Event> {
        let events = Vec::from_iter(std::iter::from_fn(|| self.node.poll_event()));
        let (node, discovery) = (&self.node, self.node.discovery());
        self.state.send_modify(|state| {
            events.iter().for_each(|event| count(state, event));
            if state.phase == Phase::Sleeping && discovery.phase() != Phase::Sleeping {
                state.woke_at = Some(Instant::now());
            }
            state.phase = discovery.phase();
            state.pace = Some(discovery.pace());
            state.round = discovery.round();
            state.next_round_s = discovery.next_round_due().map(|due| due.as_secs_f64());
            state.has_duplicate = discovery.has_duplicate();
            (state.time_s, state.detections) = (node.time_s(), node.detections());
            state.last_occupancy = node.recent_occupancy();
            self.list(state);
        });
        events
    }

    /// Puts saved neighbors back, and publishes the table.
    pub fn restore(&mut self, neighbors: &[Neighbor], memory: Option<&Memory>) {
        memory.inspect(|memory| self.node.restore_memory(memory));
        self.node.restore(neighbors);
        self.state.send_modify(|state| self.list(state));
    }

    /// The same in the middle of a run.
    pub fn readmit(&mut self, neighbors: &[Neighbor], memory: Option<&Memory>) {
        memory.inspect(|memory| self.node.restore_memory(memory));
        self.node.readmit(neighbors);
        self.state.send_modify(|state| self.list(state));
    }

    fn list(&self, state: &mut DiscoveryState) {
        // The channels come first, so that no listed neighbor is refused as unknown.
        (self.channels).send_modify(|channels| channels.clone_from(self.node.channels()));
        state.frequency_hz = self.node.frequency_hz();
        if *state.visits != *self.node.visits() {
            state.visits = self.node.visits().into();
        }
        let discovery = self.node.discovery();
        (state.node, state.address) = (discovery.id(), self.node.address());
        let unverified = state.unverified_bursts..discovery.unverified_bursts();
        if unverified.contains(&UNVERIFIED_WARNED_OF) && discovery.neighbors().len() == 0 {
            tracing::warn!(
                "bursts are heard, but no sender has proved itself yet; if that lasts, compare key_file with the senders'"
            );
        }
        (state.memory, state.unverified_bursts) = (
            discovery.memory().map(Arc::new),
            discovery.unverified_bursts(),
        );
        state.neighbors.clear();
        state.neighbors.extend(self.node.rows());
    }

    pub fn count_planned(&self, planned: &Planned) {
        self.state.send_modify(|state| {
            state.bursts_scheduled += planned.bursts;
            state.duty_capped_slots += planned.capped;
        });
    }

    pub fn count_dropped(&self, events: u64) {
        self.state
            .send_modify(|state| state.events_dropped += events);
    }

    pub fn count_reload(&self, refusal: Option<String>) {
        self.state.send_modify(|state| {
            state.reloads.applied += u64::from(refusal.is_none());
            state.reloads.refused += u64::from(refusal.is_some());
            state.reloads.refusal = refusal;
        });
    }

    pub fn beat(&self) {
        (self.state).send_modify(|state| state.beat_at = Instant::now());
    }
}

fn count(state: &mut DiscoveryState, event: &Event) {
    match event {
        Event::NeighborUp { .. } => state.neighbors_added += 1,
        Event::NeighborDown { reason, .. } => {
            state.neighbors_expired += u64::from(reason.as_str() == DownReason::Expired.as_str());
        }
        Event::LinkChange { .. } => state.link_changes += 1,
        Event::DuplicateId { .. } => state.duplicate_ids += 1,
        Event::IdConflict { .. } => state.id_conflicts += 1,
        Event::CodeChange {
            previous_node: Some(_),
            ..
        } => state.code_changes += 1,
        Event::RoundEnd { reason, slots, .. } => {
            *state
                .rounds_by_end_reason
                .entry(reason.clone())
                .or_default() += 1;
            state.last_round_slots = Some(*slots);
        }
        Event::Gap(gap) => {
            *state.gaps_by_cause.entry(gap.cause.clone()).or_default() += 1;
            state.reported_at = Some(SystemTime::now());
        }
        _ => {}
    }
}
