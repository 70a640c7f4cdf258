//! The answers of `/api/v1`, as the daemon writes them and the command line reads them.
//!
//! Every field is always there; what is not known is `null`.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use rollcall_node::tuning::Visit;
use rollcall_protocol::{Address, Phase};
use rollcall_radio::InUse;
use rollcall_radio::monitor::TxOutcome;
use serde::{Deserialize, Serialize};

use crate::status::air;
use crate::status::counters::StageStats;
use crate::status::event::Diagnosis;
use crate::status::occupancy::Occupancy;
use crate::status::row::NeighborRow;
use crate::status::snapshot::Snapshot;

/// Each is above what a config allows.
const MAX_NAME_BYTES: usize = 1024;
const MAX_FREQUENCIES: usize = 256;
const MAX_ROWS: usize = 1 << 14;

#[derive(Clone, Serialize, Deserialize)]
pub struct Table {
    /// Whose table it is. An older daemon says neither.
    pub node: Option<u32>,
    pub address: Option<Address>,
    pub receiver: Option<String>,
    pub time_s: f64,
    pub frequency_hz: Option<f64>,
    pub neighbors: Vec<NeighborRow>,
    /// With a list of frequencies, the table of each other one as it was left.
    #[serde(default)]
    pub other_frequencies: Vec<Visit>,
}

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub identity: Identity,
    pub uptime_s: f64,
    pub time_s: f64,
    /// When the receiver came to `time_s`.
    pub unix_time_s: Option<f64>,
    pub health: Health,
    #[serde(default)]
    pub diagnosis: Option<Diagnosis>,
    pub occupancy: Option<Occupancy>,
    pub phase: String,
    pub neighbors: usize,
    pub estimated_neighbors: u32,
    pub pace: Option<Pace>,
    pub round: Option<Round>,
    pub last_round_slots: Option<u64>,
    pub counters: Counters,
    pub radio: RadioStatus,
    pub stages: Vec<Stage>,
    pub recording: bool,
    pub reloads: Reloads,
}

#[derive(Serialize, Deserialize)]
pub struct Identity {
    pub node: Option<u32>,
    pub address: Option<Address>,
    pub receiver: Option<String>,
    pub description: String,
    pub source: String,
    pub sends: bool,
    pub frequency_hz: Option<f64>,
    pub slot_s: f64,
    /// An older daemon gives neither this nor `beacon`.
    #[serde(default)]
    pub bandwidth_hz: f64,
    pub beacon: Option<String>,
    #[serde(skip_deserializing)]
    pub air: serde_json::Value,
}

#[derive(Serialize, Deserialize)]
pub struct Health {
    pub ok: bool,
    pub reason: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Pace {
    pub p_transmit: f64,
    pub quiet_slots: u32,
    pub announce_slots: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Round {
    pub slots: u64,
    pub quiet_slots_left: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Counters {
    pub samples: u64,
    pub thinned_samples: u64,
    pub shed_samples: u64,
    pub detections: u64,
    pub neighbors_added: u64,
    pub neighbors_expired: u64,
    pub duplicate_ids: u64,
    pub bursts_scheduled: u64,
    pub duty_capped_slots: u64,
    pub rounds: BTreeMap<String, u64>,
    pub gaps: BTreeMap<String, u64>,
}

#[derive(Serialize, Deserialize)]
pub struct RadioStatus {
    pub up: bool,
    pub reopens: u64,
    pub noise_dbfs: Option<f64>,
    pub level_dbfs: Option<f64>,
    pub gain_db: Option<f64>,
    pub clipped_samples: u64,
    pub bursts: BTreeMap<String, u64>,
    pub in_use: Option<InUse>,
}

#[derive(Serialize, Deserialize)]
pub struct Stage {
    pub name: String,
    pub threads: usize,
    pub busy_s: f64,
    pub queue_depth: usize,
    pub shed_samples: u64,
}

/// The reason for a refusal is left to the log, since it may quote a secret in the config.
#[derive(Serialize, Deserialize)]
pub struct Reloads {
    pub applied: u64,
    pub refused: u64,
    pub last_refused: bool,
}

/// Why the daemon is not healthy, if it is not.
pub fn unhealthy_reason(snapshot: &Snapshot) -> Option<String> {
    let part = snapshot.stalled_part()?;
    Some(format!("no samples are passing through {part}"))
}

impl Table {
    /// Refuses one that is larger than any daemon gives, since a matrix repeats its parts.
    pub fn validate(&self) -> anyhow::Result<()> {
        let visited = self
            .other_frequencies
            .iter()
            .map(|visit| visit.neighbors.len());
        anyhow::ensure!(
            self.receiver
                .as_ref()
                .is_none_or(|name| name.len() <= MAX_NAME_BYTES)
                && self.other_frequencies.len() <= MAX_FREQUENCIES
                && visited
                    .chain([self.neighbors.len()])
                    .all(|rows| rows <= MAX_ROWS),
            "its table is larger than a daemon's can be"
        );
        Ok(())
    }

    pub fn new(snapshot: Snapshot) -> Self {
        Self {
            node: snapshot.discovery.node,
            address: snapshot.discovery.address,
            receiver: Some(snapshot.identity.receiver.to_string()),
            time_s: snapshot.discovery.time_s,
            frequency_hz: snapshot.discovery.frequency_hz,
            neighbors: snapshot.discovery.neighbors,
            other_frequencies: snapshot.discovery.visits.to_vec(),
        }
    }
}

impl Status {
    pub fn new(snapshot: &Snapshot, uptime: Duration) -> Self {
        let (state, reason) = (&snapshot.discovery, unhealthy_reason(snapshot));
        let since_1970 = (state.reported_at).and_then(|at| at.duration_since(UNIX_EPOCH).ok());
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            identity: Identity::new(snapshot),
            uptime_s: uptime.as_secs_f64(),
            time_s: state.time_s,
            unix_time_s: since_1970.map(|time| time.as_secs_f64()),
            health: Health {
                ok: reason.is_none(),
                reason,
            },
            phase: phase_name(state.phase).into(),
            neighbors: state.neighbors.len(),
            estimated_neighbors: state.estimated_neighbors,
            diagnosis: snapshot.discovery.diagnosis.clone(),
            occupancy: snapshot.occupancy(),
            pace: state.pace.map(|pace| Pace {
                p_transmit: pace.p_transmit,
                quiet_slots: pace.quiet_slots,
                announce_slots: pace.announce_slots,
            }),
            round: state.round.map(|round| Round {
                slots: round.slots,
                quiet_slots_left: round.quiet_slots_left,
            }),
            last_round_slots: state.last_round_slots,
            counters: Counters::new(snapshot),
            radio: RadioStatus::new(snapshot),
            stages: snapshot.pipeline.stages.iter().map(Stage::new).collect(),
            recording: snapshot.recorder.active,
            reloads: Reloads {
                applied: state.reloads.applied,
                refused: state.reloads.refused,
                last_refused: state.reloads.refusal.is_some(),
            },
        }
    }
}

fn phase_name(phase: Phase) -> &'static str {
    match phase {
        Phase::Discovering => "discovering",
        Phase::Maintaining => "maintaining",
        Phase::Sleeping => "sleeping",
        _ => "finished",
    }
}

impl Identity {
    fn new(snapshot: &Snapshot) -> Self {
        let identity = &snapshot.identity;
        Self {
            node: snapshot.discovery.node,
            address: snapshot.discovery.address,
            receiver: Some(identity.receiver.to_string()),
            description: identity.description.clone(),
            source: identity.source.into(),
            sends: identity.sends,
            frequency_hz: snapshot.discovery.frequency_hz,
            slot_s: identity.air.slot_s(),
            bandwidth_hz: identity.air.bandwidth_hz(),
            beacon: Some(air::describe(&identity.air)),
            air: (*identity.air_keys).clone(),
        }
    }
}

impl Counters {
    fn new(snapshot: &Snapshot) -> Self {
        let (state, pipeline) = (&snapshot.discovery, &snapshot.pipeline);
        Self {
            samples: pipeline.samples,
            thinned_samples: pipeline.thinned_samples,
            shed_samples: pipeline.shed_samples(),
            detections: state.detections,
            neighbors_added: state.neighbors_added,
            neighbors_expired: state.neighbors_expired,
            duplicate_ids: state.duplicate_ids,
            bursts_scheduled: state.bursts_scheduled,
            duty_capped_slots: state.duty_capped_slots,
            rounds: by_name(&state.rounds_by_end_reason),
            gaps: by_name(&state.gaps_by_cause),
        }
    }
}

impl RadioStatus {
    fn new(snapshot: &Snapshot) -> Self {
        let radio = &snapshot.radio;
        Self {
            up: snapshot.is_radio_up(),
            reopens: radio.reopens,
            noise_dbfs: snapshot.discovery.noise_dbfs,
            level_dbfs: radio.level_dbfs,
            gain_db: radio.gain_db,
            clipped_samples: radio.clipped_samples,
            bursts: by_name(TxOutcome::NAMES.iter().zip(&radio.bursts)),
            in_use: radio.in_use.as_deref().cloned(),
        }
    }
}

impl Stage {
    fn new(stats: &StageStats) -> Self {
        Self {
            name: stats.stage.name().into(),
            threads: stats.threads,
            busy_s: stats.busy.as_secs_f64(),
            queue_depth: stats.queue_depth,
            shed_samples: stats.shed_samples,
        }
    }
}

fn by_name<'a>(
    counts: impl IntoIterator<Item = (impl ToString, &'a u64)>,
) -> BTreeMap<String, u64> {
    (counts.into_iter())
        .map(|(name, &count)| (name.to_string(), count))
        .collect()
}
