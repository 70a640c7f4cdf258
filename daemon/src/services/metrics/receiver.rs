//! The metrics of the samples' path: the radio and the stages.

use rollcall_radio::monitor::RadioStats;

use super::exposition::{About, Exposition};
use crate::status::counters::{PipelineStats, StageStats};
use crate::status::event::Diagnosis;
use crate::status::snapshot::Snapshot;

pub fn add_to(scrape: &mut Exposition, snapshot: &Snapshot) {
    radio(scrape, snapshot);
    band(scrape, snapshot);
    input(scrape, &snapshot.radio);
    stages(scrape, &snapshot.pipeline);
}

fn radio(scrape: &mut Exposition, snapshot: &Snapshot) {
    scrape.single(
        (
            "radio_up",
            "1 while the source gives samples or sleeps as planned, else 0.",
        ),
        snapshot.is_radio_up().into(),
    );
    scrape.single(
        (
            "radio_reopens_total",
            "Times the radio was opened again after a fault.",
        ),
        snapshot.radio.reopens as f64,
    );
    scrape.single(
        ("samples_total", "Samples read from the source."),
        snapshot.pipeline.samples as f64,
    );
    scrape.labelled(
        ("gaps_total", "Stretches of the stream that went unheard."),
        "cause",
        (snapshot.discovery.gaps_by_cause.iter()).map(|(cause, &count)| (cause, count as f64)),
    );
    let found = snapshot
        .discovery
        .diagnosis
        .as_ref()
        .map(|found| found.cause.as_str());
    scrape.labelled(
        (
            "diagnosis",
            "1 for what keeps the receiver from hearing its neighbors, else 0.",
        ),
        "cause",
        Diagnosis::CAUSES.map(|cause| (cause, (found == Some(cause)).into())),
    );
    if let Some(noise_dbfs) = snapshot.discovery.noise_dbfs {
        scrape.single(
            (
                "noise_floor_dbfs",
                "Noise power in a bandwidth of one chip rate, in decibels of full scale.",
            ),
            noise_dbfs,
        );
    }
}

fn band(scrape: &mut Exposition, snapshot: &Snapshot) {
    let Some(occupancy) = snapshot.occupancy() else {
        return;
    };
    scrape.single(
        (
            "channel_occupancy_ratio",
            "Share of the channel's time and frequency that others have lately occupied.",
        ),
        occupancy.share,
    );
    scrape.single(
        (
            "interference_loss_decibels",
            "Sensitivity that others in the channel have lately cost a burst, on average.",
        ),
        occupancy.loss_db,
    );
}

fn input(scrape: &mut Exposition, radio: &RadioStats) {
    scrape.single(
        (
            "radio_clipped_samples_total",
            "Samples with I or Q at full scale.",
        ),
        radio.clipped_samples as f64,
    );
    if let Some(level_dbfs) = radio.level_dbfs {
        scrape.single(
            (
                "radio_level_dbfs",
                "Mean input power, in decibels of full scale.",
            ),
            level_dbfs,
        );
    }
    if let Some(gain_db) = radio.gain_db {
        scrape.single(("radio_gain_decibels", "Overall receive gain."), gain_db);
    }
}

fn stages(scrape: &mut Exposition, pipeline: &PipelineStats) {
    scrape.single(
        (
            "thinned_samples_total",
            "Samples that got a thinner search for newcomers, to keep up.",
        ),
        pipeline.thinned_samples as f64,
    );
    let mut add = |about: About, value: fn(&StageStats) -> f64| {
        let series = pipeline.stages.iter().map(|s| (s.stage.name(), value(s)));
        scrape.labelled(about, "stage", series);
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
