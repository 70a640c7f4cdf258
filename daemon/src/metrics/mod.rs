//! Renders a snapshot for Prometheus. Each scrape starts afresh, so no series outlives its subject.

mod page;

use rollcall_protocol::{Pace, Phase};

use crate::identity::Identity;
use crate::mqtt::MqttStats;
use crate::pipeline::{PipelineStats, StageStats};
use crate::recorder::RecorderStats;
use crate::snapshot::{DiscoveryState, NeighborRow, Reloads, Snapshot};
use crate::source::monitor::{Outcome, RadioStats};
use page::{About, Page};

const PHASES: [(&str, Phase); 3] = [
    ("discovering", Phase::Discovering),
    ("maintaining", Phase::Maintaining),
    ("sleeping", Phase::Sleeping),
];

pub fn render(snapshot: &Snapshot) -> prometheus::Result<String> {
    let mut page = Page::default();
    identity(&mut page, &snapshot.identity);
    table(&mut page, &snapshot.discovery);
    each_neighbor(&mut page, &snapshot.discovery);
    rounds(&mut page, &snapshot.discovery);
    if let Some(in_use) = snapshot.discovery.pace {
        pace(&mut page, in_use);
    }
    sending(&mut page, snapshot);
    radio(&mut page, snapshot);
    input(&mut page, &snapshot.radio);
    stages(&mut page, &snapshot.pipeline);
    recorder(&mut page, snapshot.recorder);
    reloads(&mut page, &snapshot.discovery.reloads);
    mqtt(&mut page, snapshot.mqtt);
    state(&mut page, snapshot.failed_saves);
    page.encode()
}

fn reloads(page: &mut Page, reloads: &Reloads) {
    page.labelled(
        (
            "config_reloads_total",
            "Times that the config was read again.",
        ),
        "outcome",
        [
            ("applied", reloads.applied as f64),
            ("refused", reloads.refused as f64),
        ],
    );
    page.single(
        (
            "config_refused",
            "1 if the last reload was refused, so that the file is not what runs.",
        ),
        u8::from(reloads.refusal.is_some()).into(),
    );
}

fn identity(page: &mut Page, identity: &Identity) {
    page.info(
        ("build_info", "Always 1; the label has rollcall's version."),
        [("version", env!("CARGO_PKG_VERSION").into())],
    );
    let node_id = identity.node.map(|id| id.to_string()).unwrap_or_default();
    page.info(
        (
            "node_info",
            "Always 1; the labels have our id, if any, and whether we send.",
        ),
        [("node_id", node_id), ("sends", identity.sends.to_string())],
    );
}

fn table(page: &mut Page, state: &DiscoveryState) {
    page.single(
        ("neighbors", "Neighbors in the table."),
        state.neighbors.len() as f64,
    );
    page.single(
        (
            "neighbors_restored",
            "Neighbors from the saved table that have not been heard since.",
        ),
        state.neighbors.iter().filter(|row| row.restored).count() as f64,
    );
    page.single(
        (
            "neighbors_estimated",
            "The detector's own estimate of the number of neighbors.",
        ),
        state.estimated_neighbors.into(),
    );
    page.single(
        ("neighbors_added_total", "Entries made in the table."),
        state.neighbors_added as f64,
    );
    page.single(
        ("neighbors_expired_total", "Entries that expired."),
        state.neighbors_expired as f64,
    );
    page.single(
        ("detections_total", "Bursts detected."),
        state.detections as f64,
    );
    page.single(
        (
            "events_dropped_total",
            "Events lost because standard output was not being read.",
        ),
        state.events_dropped as f64,
    );
}

fn each_neighbor(page: &mut Page, state: &DiscoveryState) {
    let mut add = |about: About, value: &dyn Fn(&NeighborRow) -> f64| {
        let series = state.neighbors.iter().map(|row| (row.node, value(row)));
        page.labelled(about, "node", series);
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

fn rounds(page: &mut Page, state: &DiscoveryState) {
    page.labelled(
        ("phase", "1 for the phase that the protocol is in, else 0."),
        "phase",
        PHASES.map(|(name, phase)| (name, f64::from(state.phase == phase))),
    );
    page.labelled(
        ("rounds_total", "Rounds of discovery that have ended."),
        "reason",
        (state.rounds_by_end_reason.iter()).map(|(reason, &count)| (reason, count as f64)),
    );
    if let Some(slots) = state.last_round_slots {
        page.single(
            ("last_round_slots", "Length of the last round."),
            slots as f64,
        );
    }
}

fn pace(page: &mut Page, pace: Pace) {
    page.single(
        (
            "p_transmit_ratio",
            "The chance of sending in each slot of a round.",
        ),
        pace.p_transmit,
    );
    page.single(
        (
            "quiet_slots",
            "Slots to listen to with no new neighbor before a round ends early.",
        ),
        pace.quiet_slots.into(),
    );
    page.single(
        (
            "announce_slots",
            "Slots to go on for after the last new neighbor, to be heard in turn.",
        ),
        pace.announce_slots.into(),
    );
}

fn sending(page: &mut Page, snapshot: &Snapshot) {
    let state = &snapshot.discovery;
    page.single(
        (
            "duplicate_id_total",
            "Times another node was found to send with our id.",
        ),
        state.duplicate_ids as f64,
    );
    page.single(
        (
            "duty_capped_slots_total",
            "Slots in which max_duty_cycle forbade sending.",
        ),
        state.duty_capped_slots as f64,
    );
    page.labelled(
        (
            "bursts_total",
            "What became of the bursts given to the radio.",
        ),
        "outcome",
        Outcome::NAMES
            .into_iter()
            .zip(snapshot.radio.bursts.map(|count| count as f64)),
    );
    page.single(
        (
            "bursts_scheduled_total",
            "Slots in which the protocol chose to send.",
        ),
        state.bursts_scheduled as f64,
    );
}

fn radio(page: &mut Page, snapshot: &Snapshot) {
    page.single(
        (
            "radio_up",
            "1 while the source gives samples or sleeps as planned, else 0.",
        ),
        snapshot.is_radio_up().into(),
    );
    page.single(
        (
            "radio_reopens_total",
            "Times the radio was opened again after a fault.",
        ),
        snapshot.radio.reopens as f64,
    );
    page.single(
        ("samples_total", "Samples read from the source."),
        snapshot.pipeline.samples as f64,
    );
    page.labelled(
        ("gaps_total", "Stretches of the stream that went unheard."),
        "cause",
        (snapshot.discovery.gaps_by_cause.iter()).map(|(cause, &count)| (cause, count as f64)),
    );
    if let Some(noise_dbfs) = snapshot.discovery.noise_dbfs {
        page.single(
            (
                "noise_floor_dbfs",
                "Noise power in a bandwidth of one chip rate, in decibels of full scale.",
            ),
            noise_dbfs,
        );
    }
}

fn input(page: &mut Page, radio: &RadioStats) {
    page.single(
        (
            "radio_clipped_samples_total",
            "Samples with I or Q at full scale.",
        ),
        radio.clipped_samples as f64,
    );
    if let Some(level_dbfs) = radio.level_dbfs {
        page.single(
            (
                "radio_level_dbfs",
                "Mean input power, in decibels of full scale.",
            ),
            level_dbfs,
        );
    }
    if let Some(gain_db) = radio.gain_db {
        page.single(("radio_gain_decibels", "Overall receive gain."), gain_db);
    }
}

fn stages(page: &mut Page, pipeline: &PipelineStats) {
    page.single(
        (
            "thinned_samples_total",
            "Samples that got a thinner search for newcomers, to keep up.",
        ),
        pipeline.thinned_samples as f64,
    );
    let mut add = |about: About, value: fn(&StageStats) -> f64| {
        let series = pipeline.stages.iter().map(|s| (s.stage.name(), value(s)));
        page.labelled(about, "stage", series);
    };
    add(
        ("stage_threads", "Threads that share the stage's work."),
        |stage| stage.threads as f64,
    );
    add(
        (
            "stage_busy_seconds_total",
            "Time the stage spent working, added up over its threads.",
        ),
        |stage| stage.busy.as_secs_f64(),
    );
    add(
        (
            "stage_queue_depth",
            "Buffers or blocks waiting for the stage.",
        ),
        |stage| stage.queue_depth as f64,
    );
    add(
        (
            "stage_shed_samples_total",
            "Samples dropped because the stage could not keep up.",
        ),
        |stage| stage.shed_samples as f64,
    );
}

fn state(page: &mut Page, failed_saves: u64) {
    page.single(
        (
            "state_save_failures_total",
            "Times the table could not be saved.",
        ),
        failed_saves as f64,
    );
}

fn recorder(page: &mut Page, stats: RecorderStats) {
    page.single(
        (
            "recording_active",
            "1 while the daemon records or waits for a trigger, else 0.",
        ),
        stats.active.into(),
    );
    page.single(
        (
            "recording_bytes_total",
            "Bytes of samples written to recordings.",
        ),
        stats.bytes as f64,
    );
}

fn mqtt(page: &mut Page, stats: MqttStats) {
    let Some(is_connected) = stats.is_connected else {
        return;
    };
    page.single(
        ("mqtt_connected", "1 while connected to the broker, else 0."),
        is_connected.into(),
    );
    page.single(
        (
            "mqtt_events_dropped_total",
            "Events given up because the broker was away or slow.",
        ),
        stats.events_dropped as f64,
    );
}
