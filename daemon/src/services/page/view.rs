//! All that the page shows, at one moment. `assets/view.d.ts` is the other end.

use std::time::Duration;

use serde::Serialize;

use super::history::{Curve, History, Slots};
use super::spectrum::Spectrum;
use crate::services::http::status::Status;
use crate::status::hub::Hub;
use crate::status::snapshot::NeighborRow;

#[derive(Serialize)]
pub struct View {
    status: Status,
    /// Since the source last gave samples; `None` if it never has.
    silence_s: Option<f64>,
    bin_s: f64,
    neighbors: Vec<Neighbor>,
    quiet_slots_left: Option<u32>,
    curve: Curve,
    slots: Slots,
    spectrum: Option<Spectrum>,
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
        Self {
            status,
            silence_s: (silence < Duration::MAX).then_some(silence.as_secs_f64()),
            bin_s: history.bin_s(),
            neighbors: state.neighbors.into_iter().map(with_history).collect(),
            quiet_slots_left: state.round.map(|round| round.quiet_slots_left),
            curve: history.curve(),
            slots: history.slots(state.time_s),
            spectrum: Spectrum::of(&hub.frames()),
        }
    }
}
