//! Feeds the receiver's reports to the protocol, and records what comes of them.

use std::collections::BTreeSet;
use std::time::{Instant, SystemTime};

use rollcall_dsp::Report;
use rollcall_protocol::{self as protocol, Discovery, Neighbor, Phase};
use rollcall_sim::coupling::{hand_over, stream_time};
use tokio::sync::watch;

use super::diagnosis;
use super::schedule::Planned;
use super::translation::Translator;
use crate::config::Config;
use crate::status::channels::Channels;
use crate::status::counters::PipelineStats;
use crate::status::event::{Diagnosis, Event, Gap};
use crate::status::occupancy::OccupancyMeter;
use crate::status::row::NeighborRow;
use crate::status::snapshot::DiscoveryState;

/// The protocol's state machine, with the published state that follows it.
pub struct PublishedDiscovery {
    pub discovery: Discovery,
    pub translator: Translator,
    state: watch::Sender<DiscoveryState>,
    channels: watch::Sender<Channels>,
    occupancy: OccupancyMeter,
    /// The arrivals that [`Self::readmit`] has left to publish.
    readmitted: Vec<Event>,
}

impl PublishedDiscovery {
    pub fn new(discovery: Discovery, config: &Config) -> Self {
        Self {
            discovery,
            translator: Translator::new(config),
            state: watch::Sender::default(),
            channels: watch::Sender::default(),
            occupancy: OccupancyMeter::default(),
            readmitted: Vec::new(),
        }
    }

    pub fn subscribe(&self) -> watch::Receiver<DiscoveryState> {
        self.state.subscribe()
    }

    pub fn subscribe_to_channels(&self) -> watch::Receiver<Channels> {
        self.channels.subscribe()
    }

    pub fn handle_report(&mut self, gaps: &[Gap], report: &Report) {
        hand_over(report, &mut self.discovery);
        let length =
            stream_time(report.span_s.end).saturating_sub(stream_time(report.span_s.start));
        self.match_channels_to_table();
        (self.channels).send_modify(|channels| channels.update(report));
        (self.occupancy).add(&report.span_s, report.occupancy.map(Into::into));
        self.state.send_modify(|state| {
            state.time_s = report.span_s.end;
            state.longest_block = state.longest_block.max(length);
            state.noise_dbfs = Some(report.noise_dbfs).filter(|noise| noise.is_finite());
            state.last_occupancy = self.occupancy.recent();
            state.estimated_neighbors = report.estimated_neighbors;
            state.reported_at = Some(SystemTime::now());
            state.detections += report.detections.len() as u64;
            for gap in gaps {
                *state.gaps_by_cause.entry(gap.cause.clone()).or_default() += 1;
            }
        });
    }

    /// Publishes the outcome of an examination, and returns its event if it is news.
    pub fn diagnose(&self, found: Option<Diagnosis>) -> Option<Event> {
        let mut event = None;
        self.state.send_modify(|state| {
            event = diagnosis::update(&mut state.diagnosis, found, state.time_s)
        });
        event
    }

    /// Moves the protocol past a gap that no report will tell of.
    pub fn handle_gap(&mut self, gap: &Gap) {
        let end_s = gap.time_s + gap.duration_s;
        let end = stream_time(end_s);
        self.discovery.handle_span(end..end, &[]);
        self.state.send_modify(|state| {
            state.time_s = end_s;
            state.reported_at = Some(SystemTime::now());
            *state.gaps_by_cause.entry(gap.cause.clone()).or_default() += 1;
        });
    }

    /// For a new pipeline, whose radio may be another, and whose detector may measure less.
    pub fn forget_measurements(&mut self) {
        self.channels.send_modify(Channels::forget);
        self.occupancy = OccupancyMeter::default();
        self.state.send_modify(|state| state.last_occupancy = None);
    }

    /// Comes before the table is published, so that no listed neighbor is refused as unknown.
    fn match_channels_to_table(&self) {
        let nodes = self.discovery.neighbors().map(|neighbor| neighbor.node);
        self.channels.send_modify(|channels| channels.follow(nodes));
    }

    /// Publishes the table, and appends what has happened to it to `events`.
    pub fn publish(&mut self, events: &mut Vec<Event>) {
        self.match_channels_to_table();
        self.state.send_modify(|state| {
            state.neighbors_added += self.readmitted.len() as u64;
            events.append(&mut self.readmitted);
            while let Some(event) = self.discovery.poll_event() {
                count(state, &event);
                let p_transmit = self.discovery.pace().p_transmit;
                events.extend(
                    self.translator
                        .event(&event, &self.channels.borrow(), p_transmit),
                );
            }
            let phase = self.discovery.phase();
            if state.phase == Phase::Sleeping && phase != Phase::Sleeping {
                state.woke_at = Some(Instant::now());
            }
            state.phase = phase;
            state.pace = Some(self.discovery.pace());
            state.round = self.discovery.round();
            state.next_round_s = self.discovery.next_round_due().map(|due| due.as_secs_f64());
            state.has_duplicate = self.discovery.has_duplicate();
            list(
                &self.discovery,
                &self.translator,
                &self.channels.borrow(),
                &mut state.neighbors,
            );
        });
    }

    /// Puts saved neighbors back, and publishes the table.
    pub fn restore(&mut self, neighbors: &[Neighbor]) {
        for &neighbor in neighbors {
            self.discovery.restore(neighbor);
        }
        self.match_channels_to_table();
        (self.state).send_modify(|state| {
            list(
                &self.discovery,
                &self.translator,
                &self.channels.borrow(),
                &mut state.neighbors,
            )
        });
    }

    /// Restores in the middle of a run. Whoever follows the events must hear of those that enter.
    pub fn readmit(&mut self, neighbors: &[Neighbor]) {
        let known: BTreeSet<u32> = self.discovery.neighbors().map(|row| row.node).collect();
        self.restore(neighbors);
        let state = self.state.borrow();
        let entered = (state.neighbors.iter()).filter(|row| !known.contains(&row.node));
        self.readmitted.extend(entered.map(|row| Event::NeighborUp {
            node: row.node,
            time_s: state.time_s,
            snr_db: row.snr_db,
            cfo_hz: row.cfo_hz,
        }));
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

    pub fn summary(&self, pipeline: &PipelineStats) -> Event {
        let state = self.state.borrow();
        Event::Summary {
            time_s: state.time_s,
            neighbors: state.neighbors.iter().map(|row| row.node).collect(),
            samples: pipeline.samples,
            shed_samples: pipeline.shed_samples(),
            detections: state.detections,
            occupancy: self.occupancy.overall(),
            table: match state.phase {
                Phase::Finished => Vec::new(),
                _ => state.neighbors.clone(),
            },
        }
    }
}

fn list(
    discovery: &Discovery,
    translator: &Translator,
    channels: &Channels,
    rows: &mut Vec<NeighborRow>,
) {
    rows.clear();
    rows.extend(
        discovery
            .neighbors()
            .map(|neighbor| translator.row(neighbor, channels)),
    );
}

fn count(state: &mut DiscoveryState, event: &protocol::Event) {
    match event {
        protocol::Event::NeighborUp { .. } => state.neighbors_added += 1,
        protocol::Event::NeighborDown { .. } => state.neighbors_expired += 1,
        protocol::Event::LinkChange { .. } => state.link_changes += 1,
        protocol::Event::DuplicateId { .. } => state.duplicate_ids += 1,
        protocol::Event::RoundEnd { reason, slots, .. } => {
            *(state.rounds_by_end_reason.entry(reason.as_str().into())).or_default() += 1;
            state.last_round_slots = Some(*slots);
        }
        _ => {}
    }
}
