//! All that the page shows, at one moment. `assets/view.d.ts` declares the same types.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::history::{Curve, History, Journal, Slots};
use super::spectrum::Spectrum;
use crate::services::http::status::Status;
use crate::status::hub::Hub;
use crate::status::row::NeighborRow;

#[derive(Serialize)]
pub struct View {
    status: Status,
    /// Since the source last gave samples; `None` if it never has.
    silence_s: Option<f64>,
    bin_s: f64,
    neighbors: Vec<Neighbor>,
    quiet_slots_left: Option<u32>,
    next_round_s: Option<f64>,
    faults: Faults,
    #[serde(flatten)]
    journal: Journal,
    curve: Curve,
    slots: Slots,
    spectrum: Option<Spectrum>,
}

/// What is wrong, beyond what the status says.
#[derive(Serialize)]
struct Faults {
    has_duplicate: bool,
    are_saves_failing: bool,
    reopens_in_last_minute: u64,
    last_of_radio: Option<String>,
}

#[derive(Serialize)]
struct Neighbor {
    #[serde(flatten)]
    row: NeighborRow,
    history_db: Vec<Option<i16>>,
}

impl View {
    pub fn new(hub: &Hub, history: &History) -> Self {
        let snapshot = hub.snapshot();
        let status = Status::new(&snapshot, hub.uptime());
        let (state, silence) = (snapshot.discovery, snapshot.pipeline.source_silence);
        let with_history = |row: NeighborRow| Neighbor {
            history_db: history.signal_db(row.node, state.time_s),
            row,
        };
        let now = Instant::now();
        Self {
            status,
            silence_s: (silence < Duration::MAX).then_some(silence.as_secs_f64()),
            bin_s: history.bin_s(),
            neighbors: state.neighbors.into_iter().map(with_history).collect(),
            quiet_slots_left: state.round.map(|round| round.quiet_slots_left),
            next_round_s: state.next_round_s,
            faults: Faults {
                has_duplicate: state.has_duplicate,
                are_saves_failing: history.faults.are_saves_failing(now),
                reopens_in_last_minute: history.faults.reopens_in_last_minute(now),
                last_of_radio: snapshot.radio.last_fault,
            },
            journal: history.journal.clone(),
            curve: history.curve(),
            slots: history.slots(state.time_s),
            spectrum: Spectrum::of(&hub.frames()),
        }
    }
}
