//! The metrics of the protocol: the table, the rounds and our own bursts.

use rollcall_protocol::{Pace, Phase};
use rollcall_radio::monitor::TxOutcome;

use super::exposition::{About, Exposition};
use crate::status::row::NeighborRow;
use crate::status::snapshot::{DiscoveryState, Snapshot};

const PHASES: [(&str, Phase); 3] = [
    ("discovering", Phase::Discovering),
    ("maintaining", Phase::Maintaining),
    ("sleeping", Phase::Sleeping),
];

pub fn add_to(scrape: &mut Exposition, snapshot: &Snapshot) {
    table(scrape, &snapshot.discovery);
    identities(scrape, &snapshot.discovery);
    each_neighbor(scrape, &snapshot.discovery);
    rounds(scrape, &snapshot.discovery);
    if let Some(in_use) = snapshot.discovery.pace {
        pace(scrape, in_use);
    }
    sending(scrape, snapshot);
}

fn table(scrape: &mut Exposition, state: &DiscoveryState) {
    scrape.single(
        ("neighbors", "Neighbors in the table."),
        state.neighbors.len() as f64,
    );
    scrape.single(
        (
            "neighbors_restored",
            "Neighbors from the saved table that have not been heard since.",
        ),
        state.neighbors.iter().filter(|row| row.restored).count() as f64,
    );
    scrape.single(
        (
            "neighbors_estimated",
            "The detector's own estimate of the number of neighbors.",
        ),
        state.estimated_neighbors.into(),
    );
    scrape.single(
        ("neighbors_added_total", "Entries made in the table."),
        state.neighbors_added as f64,
    );
    scrape.single(
        ("neighbors_expired_total", "Entries that expired."),
        state.neighbors_expired as f64,
    );
    scrape.single(
        ("detections_total", "Bursts detected."),
        state.detections as f64,
    );
    scrape.single(
        (
            "events_dropped_total",
            "Events lost because standard output was not being read, or could not be written.",
        ),
        state.events_dropped as f64,
    );
}

fn identities(scrape: &mut Exposition, state: &DiscoveryState) {
    let verified = state.neighbors.iter().filter(|row| row.sender.verified);
    scrape.single(
        ("neighbors_verified", "Neighbors that have proved the key."),
        verified.count() as f64,
    );
    scrape.single(
        ("unverified_bursts_total", "With addresses, bursts of senders that have not proved theirs, such as other networks'."),
        state.unverified_bursts as f64,
    );
    scrape.single(
        (
            "id_conflicts_total",
            "Times two senders were heard with one neighbor's id.",
        ),
        state.id_conflicts as f64,
    );
    scrape.single(
        (
            "code_changes_total",
            "Times we have left a code that another had too.",
        ),
        state.code_changes as f64,
    );
}

fn each_neighbor(scrape: &mut Exposition, state: &DiscoveryState) {
    let mut add = |about: About, value: &dyn Fn(&NeighborRow) -> f64| {
        scrape.by_neighbor(about, &state.neighbors, |row| Some(value(row)));
    };
    add(
        (
            "neighbor_snr_decibels",
            "Energy of one period over the noise density, averaged.",
        ),
        &|row| row.snr_db,
    );
    add(
        (
            "neighbor_carrier_offset_hertz",
            "Carrier offset of the latest burst.",
        ),
        &|row| row.cfo_hz,
    );
    add(
        (
            "neighbor_delay_chips",
            "How long after our slot boundary the latest burst started.",
        ),
        &|row| row.delay_chips,
    );
    add(
        (
            "neighbor_confidence_ratio",
            "The detector's probability, averaged over recent bursts.",
        ),
        &|row| row.confidence,
    );
    add(
        (
            "neighbor_silence_seconds",
            "Stream time since the neighbor was last heard.",
        ),
        &|row| (state.time_s - row.last_heard_s).max(0.0),
    );
    add(
        ("neighbor_bursts_total", "Bursts heard from the neighbor."),
        &|row| row.bursts as f64,
    );
}

fn rounds(scrape: &mut Exposition, state: &DiscoveryState) {
    scrape.labelled(
        ("phase", "1 for the phase that the protocol is in, else 0."),
        "phase",
        PHASES.map(|(name, phase)| (name, f64::from(state.phase == phase))),
    );
    scrape.labelled(
        ("rounds_total", "Rounds of discovery that have ended."),
        "reason",
        (state.rounds_by_end_reason.iter()).map(|(reason, &count)| (reason, count as f64)),
    );
    if let Some(slots) = state.last_round_slots {
        scrape.single(
            ("last_round_slots", "Length of the last round."),
            slots as f64,
        );
    }
}

fn pace(scrape: &mut Exposition, pace: Pace) {
    scrape.single(
        (
            "p_transmit_ratio",
            "The chance of sending in each slot of a round.",
        ),
        pace.p_transmit,
    );
    scrape.single(
        (
            "quiet_slots",
            "Slots to listen to with no new neighbor before a round ends early.",
        ),
        pace.quiet_slots.into(),
    );
    scrape.single(
        (
            "announce_slots",
            "Slots to go on for after the last new neighbor, to be heard in turn.",
        ),
        pace.announce_slots.into(),
    );
}

fn sending(scrape: &mut Exposition, snapshot: &Snapshot) {
    let state = &snapshot.discovery;
    scrape.single(
        (
            "duplicate_id_total",
            "Times another node was found to send with our id.",
        ),
        state.duplicate_ids as f64,
    );
    scrape.single(
        (
            "duty_capped_slots_total",
            "Slots in which max_duty_cycle forbade sending.",
        ),
        state.duty_capped_slots as f64,
    );
    scrape.labelled(
        (
            "sent_bursts_total",
            "What became of the bursts given to the radio.",
        ),
        "outcome",
        TxOutcome::NAMES
            .into_iter()
            .zip(snapshot.radio.bursts.map(|count| count as f64)),
    );
    scrape.single(
        (
            "bursts_scheduled_total",
            "Slots in which the protocol chose to send.",
        ),
        state.bursts_scheduled as f64,
    );
}
