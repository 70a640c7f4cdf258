//! The daemon's state as plain data. Metrics, the status and the table are rendered from this alone.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use rollcall_node::tuning::Visit;
use rollcall_protocol::network::Memory;
use rollcall_protocol::{Address, Pace, Phase, RoundProgress};
use rollcall_radio::monitor::{Monitor, RadioStats};
use tokio::sync::watch;

use crate::status::channels::Channels;
use crate::status::counters::{Counters, PipelineStats, StageStats};
use crate::status::event::Diagnosis;
use crate::status::identity::Identity;
use crate::status::label::Label;
use crate::status::mqtt::{MqttState, MqttStats};
use crate::status::occupancy::Occupancy;
use crate::status::recorder::{RecorderState, RecorderStats};
use crate::status::row::NeighborRow;

/// How long a part may be silent, beyond the time that a few blocks take, before it has stalled.
const STALL_LIMIT: Duration = Duration::from_secs(2);

/// What the protocol task knows and has counted.
#[derive(Clone, Debug)]
pub struct DiscoveryState {
    /// Our id now, our address, and what must be saved with that.
    pub node: Option<u32>,
    pub address: Option<Address>,
    pub memory: Option<Arc<Memory>>,
    pub phase: Phase,
    /// `None` until the protocol task has started.
    pub pace: Option<Pace>,
    /// `None` between rounds.
    pub round: Option<RoundProgress>,
    /// The stream time at which the timer starts a round; `None` in one.
    pub next_round_s: Option<f64>,
    /// Another node sends with our id, and would not have expired yet.
    pub has_duplicate: bool,
    pub neighbors: Vec<NeighborRow>,
    /// The frequency of the table. With a list of frequencies, `visits` has the tables of the others.
    pub frequency_hz: Option<f64>,
    pub visits: Arc<[Visit]>,
    /// The stream time up to which the table is current.
    pub time_s: f64,
    /// When the report that ends at `time_s` came.
    pub reported_at: Option<SystemTime>,
    /// The longest stretch that one report has covered.
    pub longest_block: Duration,
    /// When the radio last came out of a planned sleep.
    pub woke_at: Option<Instant>,
    pub noise_dbfs: Option<f64>,
    /// As of the last report. [`Snapshot::occupancy`] knows whether that still holds.
    pub last_occupancy: Option<Occupancy>,
    pub estimated_neighbors: u32,
    pub detections: u64,
    pub neighbors_added: u64,
    pub neighbors_expired: u64,
    pub link_changes: u64,
    pub rounds_by_end_reason: BTreeMap<Label, u64>,
    pub last_round_slots: Option<u64>,
    pub gaps_by_cause: BTreeMap<Label, u64>,
    pub bursts_scheduled: u64,
    pub duty_capped_slots: u64,
    pub duplicate_ids: u64,
    pub id_conflicts: u64,
    pub code_changes: u64,
    pub unverified_bursts: u64,
    pub events_dropped: u64,
    pub reloads: Reloads,
    pub diagnosis: Option<Diagnosis>,
    /// When the protocol task last showed that it is alive.
    pub beat_at: Instant,
}

#[derive(Clone, Debug, Default)]
pub struct Reloads {
    pub applied: u64,
    pub refused: u64,
    /// Why the last one was refused, if it was.
    pub refusal: Option<String>,
}

impl Default for DiscoveryState {
    fn default() -> Self {
        // A series that starts at zero lets `increase()` see its first step.
        let zeros =
            |labels: &[&'static str]| labels.iter().map(|&label| (label.into(), 0)).collect();
        Self {
            node: None,
            address: None,
            memory: None,
            phase: Phase::Discovering,
            pace: None,
            round: None,
            next_round_s: None,
            has_duplicate: false,
            neighbors: Vec::new(),
            frequency_hz: None,
            visits: Arc::default(),
            time_s: 0.0,
            reported_at: None,
            longest_block: Duration::ZERO,
            woke_at: None,
            noise_dbfs: None,
            last_occupancy: None,
            estimated_neighbors: 0,
            detections: 0,
            neighbors_added: 0,
            neighbors_expired: 0,
            link_changes: 0,
            rounds_by_end_reason: zeros(&["quiet", "target", "limit"]),
            last_round_slots: None,
            gaps_by_cause: zeros(&[
                "overflow", "loss", "downtime", "overload", "sleep", "reload", "invalid",
            ]),
            bursts_scheduled: 0,
            duty_capped_slots: 0,
            duplicate_ids: 0,
            id_conflicts: 0,
            code_changes: 0,
            unverified_bursts: 0,
            events_dropped: 0,
            reloads: Reloads::default(),
            diagnosis: None,
            beat_at: Instant::now(),
        }
    }
}

/// Everything that can be said about the daemon at one moment.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub identity: Arc<Identity>,
    pub discovery: DiscoveryState,
    pub pipeline: PipelineStats,
    pub radio: RadioStats,
    pub recorder: RecorderStats,
    pub mqtt: MqttStats,
    pub failed_saves: u64,
    pub failed_hooks: u64,
}

impl Snapshot {
    pub fn is_radio_up(&self) -> bool {
        !self.radio.is_down && (self.is_asleep() || self.pipeline.source_silence < STALL_LIMIT)
    }

    /// Over the last few seconds, if the receiver is listening.
    pub fn occupancy(&self) -> Option<Occupancy> {
        let is_listening = !self.is_asleep() && self.stalled_part().is_none();
        self.discovery.last_occupancy.filter(|_| is_listening)
    }

    /// The first part of the pipeline that samples should be passing through, and are not.
    pub fn stalled_part(&self) -> Option<&'static str> {
        if !self.is_radio_up() {
            return Some("the source");
        }
        if self.is_asleep() {
            return None;
        }
        self.silent_stages().next().map(|stage| stage.stage.name())
    }

    /// The part that has work and is not doing it. A missing radio leaves them all idle, not stuck.
    pub fn stuck_part(&self) -> Option<&'static str> {
        if self.discovery.beat_at.elapsed() >= STALL_LIMIT {
            return Some("the protocol task");
        }
        // Those before a stuck stage are held up by it.
        let behind = self.silent_stages().filter(|stage| stage.queue_depth > 0);
        let is_reader_stuck = !self.is_asleep() && self.pipeline.reader_silence >= STALL_LIMIT;
        (behind.last().map(|stage| stage.stage.name())).or(is_reader_stuck.then_some("the source"))
    }

    fn silent_stages(&self) -> impl Iterator<Item = &StageStats> {
        let limit = STALL_LIMIT.saturating_add(self.discovery.longest_block.saturating_mul(3));
        (self.pipeline.stages.iter()).filter(move |stage| stage.silence >= limit)
    }

    /// In a planned sleep, or so soon after one that the stages have had nothing to do yet.
    fn is_asleep(&self) -> bool {
        let just_woke = (self.discovery.woke_at).is_some_and(|at| at.elapsed() < STALL_LIMIT);
        self.discovery.phase == Phase::Sleeping || just_woke
    }
}

/// What is replaced when the pipeline restarts.
#[derive(Clone, Default)]
pub struct Setup {
    pub identity: Arc<Identity>,
    pub monitor: Option<Monitor>,
    pub recorder: Option<Arc<RecorderState>>,
}

/// Takes snapshots, from any task, without waiting for the pipeline.
#[derive(Clone)]
pub struct Observer {
    pub discovery: watch::Receiver<DiscoveryState>,
    pub channels: watch::Receiver<Channels>,
    pub counters: Arc<Counters>,
    pub setup: watch::Receiver<Setup>,
    pub mqtt: MqttState,
    pub failed_saves: Arc<AtomicU64>,
    pub failed_hooks: Arc<AtomicU64>,
}

impl Observer {
    pub fn snapshot(&self) -> Snapshot {
        let setup = self.setup.borrow().clone();
        Snapshot {
            identity: setup.identity,
            discovery: self.discovery.borrow().clone(),
            pipeline: self.counters.read(),
            radio: (setup.monitor)
                .map_or_else(RadioStats::default, |radio| radio.lock().stats.clone()),
            recorder: setup
                .recorder
                .map(|state| state.stats())
                .unwrap_or_default(),
            mqtt: *self.mqtt.lock(),
            failed_saves: self.failed_saves.load(Ordering::Relaxed),
            failed_hooks: self.failed_hooks.load(Ordering::Relaxed),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn before_any_sample() -> Snapshot {
        Snapshot {
            identity: Arc::default(),
            discovery: DiscoveryState::default(),
            pipeline: Counters::default().read(),
            radio: RadioStats::default(),
            recorder: RecorderStats::default(),
            mqtt: MqttStats::default(),
            failed_saves: 0,
            failed_hooks: 0,
        }
    }

    #[test]
    fn health_names_the_first_part_that_is_silent() {
        let mut snapshot = before_any_sample();
        assert_eq!(snapshot.stalled_part(), Some("the source"));
        snapshot.pipeline.source_silence = Duration::ZERO;
        for (index, name) in ["sync", "despread", "matched-filter", "rst-map"]
            .into_iter()
            .enumerate()
        {
            assert_eq!(snapshot.stalled_part(), Some(name));
            snapshot.pipeline.stages[index].silence = Duration::ZERO;
        }
        assert_eq!(snapshot.stalled_part(), None);

        snapshot.pipeline.stages[3].silence = Duration::from_secs(5);
        assert_eq!(snapshot.stalled_part(), Some("rst-map"));
        snapshot.discovery.longest_block = Duration::from_secs(4);
        assert_eq!(snapshot.stalled_part(), None);
    }

    #[test]
    fn occupancy_is_unknown_while_nothing_is_heard() {
        let mut snapshot = before_any_sample();
        snapshot.discovery.last_occupancy = Some(Occupancy::default());
        assert_eq!(snapshot.occupancy(), None);
        snapshot.pipeline.source_silence = Duration::ZERO;
        for stage in &mut snapshot.pipeline.stages {
            stage.silence = Duration::ZERO;
        }
        assert!(snapshot.occupancy().is_some());
        snapshot.discovery.phase = Phase::Sleeping;
        assert_eq!(snapshot.occupancy(), None);
    }

    #[test]
    fn only_a_part_that_has_work_can_be_stuck() {
        let mut snapshot = before_any_sample();
        snapshot.discovery.beat_at += 1000 * STALL_LIMIT;
        assert_eq!(snapshot.stuck_part(), Some("the source"));
        snapshot.pipeline.reader_silence = Duration::ZERO;
        assert_eq!(snapshot.stuck_part(), None, "the radio is merely absent");

        snapshot.pipeline.stages[1].queue_depth = 8;
        snapshot.pipeline.stages[2].queue_depth = 8;
        assert_eq!(snapshot.stuck_part(), Some("matched-filter"));
        snapshot.discovery.beat_at = Instant::now() - STALL_LIMIT;
        assert_eq!(snapshot.stuck_part(), Some("the protocol task"));
    }

    #[test]
    fn planned_sleep_is_healthy_but_a_radio_that_stays_silent_after_it_is_not() {
        let mut snapshot = before_any_sample();
        snapshot.discovery.phase = Phase::Sleeping;
        assert_eq!(snapshot.stalled_part(), None);
        assert!(snapshot.is_radio_up());

        snapshot.discovery.phase = Phase::Discovering;
        snapshot.discovery.woke_at = Instant::now().checked_sub(STALL_LIMIT);
        assert_eq!(snapshot.stalled_part(), Some("the source"));
        assert!(!snapshot.is_radio_up());
    }
}
