//! `rollcall status`: how a running daemon is doing, on one screen.

use std::collections::BTreeMap;
use std::time::Duration;

use rollcall_radio::InUse;

use super::{QueryArgs, printable_json, run};
use crate::cli::print;
use crate::cli::text::count;
use crate::process::failure::{Failure, printable};
use crate::services::http::status::Status;

pub fn status(args: &QueryArgs) -> Result<(), Failure> {
    run(async {
        let client = args.connect().await?;
        let (status, json) = client.get::<Status>("/api/v1/status").await?;
        match args.json {
            true => print(printable_json(&json)),
            false => print(describe(&status)),
        }
    })
}

pub fn describe(status: &Status) -> String {
    let counters = &status.counters;
    let uptime = humantime::format_duration(Duration::from_secs(status.uptime_s as u64));
    let health = status.health.reason.as_deref().unwrap_or("ok");
    let neighbors = format!(
        "{} ({} added, {} expired), from {}",
        status.neighbors,
        counters.neighbors_added,
        counters.neighbors_expired,
        count(counters.detections, "detection"),
    );
    let samples = format!(
        "{} read, {} thinned, {} shed",
        counters.samples, counters.thinned_samples, counters.shed_samples
    );
    let duplicates = (counters.duplicate_ids > 0).then(|| {
        let times = count(counters.duplicate_ids, "time");
        format!("another node was found to send with our id, {times}")
    });
    let refusal = "the last reload was refused, and the log says why";
    let in_use = status.radio.in_use.as_ref();
    let transmit = in_use.and_then(|radio| radio.transmit.as_ref());
    let rows = [
        ("rollcall", Some(format!("{}, up {uptime}", status.version))),
        ("role", Some(status.identity.description.clone())),
        ("beacon", status.identity.beacon.clone()),
        ("health", Some(health.into())),
        (
            "diagnosis",
            status
                .diagnosis
                .as_ref()
                .map(|found| found.message.to_string()),
        ),
        ("warning", duplicates),
        (
            "warning",
            status.reloads.last_refused.then(|| refusal.into()),
        ),
        ("phase", Some(phase(status))),
        ("pace", pace(status)),
        ("neighbors", Some(neighbors)),
        ("rounds", tally(&counters.rounds)),
        ("radio", Some(radio(status))),
        ("band", status.occupancy.map(|others| others.to_string())),
        ("board", in_use.map(InUse::board)),
        ("RX at open", in_use.map(|radio| radio.receive.to_string())),
        ("TX", transmit.map(ToString::to_string)),
        ("clock", in_use.and_then(InUse::clock)),
        ("sent", tally(&status.radio.bursts)),
        ("samples", Some(samples)),
        ("gaps", tally(&counters.gaps)),
        ("queues", Some(queues(status))),
    ];
    let line =
        |(label, text): (&str, Option<String>)| Some(format!("{label:<10} {}", printable(&text?)));
    let lines: Vec<String> = rows.into_iter().filter_map(line).collect();
    lines.join("\n")
}

fn phase(status: &Status) -> String {
    let Some(round) = &status.round else {
        return status.phase.clone();
    };
    let slots = count(round.slots, "slot");
    let left = count(round.quiet_slots_left.into(), "quiet slot");
    format!("{} for {slots}, {left} to go", status.phase)
}

fn pace(status: &Status) -> Option<String> {
    let pace = status.pace.as_ref()?;
    Some(format!(
        "p_transmit {:.3}, quiet_slots {}",
        pace.p_transmit, pace.quiet_slots
    ))
}

fn radio(status: &Status) -> String {
    let radio = &status.radio;
    let parts = [
        Some(if radio.up { "up" } else { "down" }.into()),
        radio.noise_dbfs.map(|db| format!("noise {db:.1} dBFS")),
        radio.level_dbfs.map(|db| format!("level {db:.1} dBFS")),
        radio.gain_db.map(|db| format!("gain {db:.1} dB")),
        (radio.clipped_samples > 0).then(|| count(radio.clipped_samples, "clipped sample")),
        (radio.reopens > 0).then(|| format!("reopened {}", count(radio.reopens, "time"))),
        status.recording.then(|| "recording".into()),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn queues(status: &Status) -> String {
    let depths =
        (status.stages.iter()).map(|stage| format!("{} {}", stage.name, stage.queue_depth));
    depths.collect::<Vec<_>>().join(", ")
}

/// The counts that are not zero, if any.
fn tally(counts: &BTreeMap<String, u64>) -> Option<String> {
    let counted = counts.iter().filter(|&(_, &count)| count > 0);
    let parts: Vec<String> = counted
        .map(|(name, count)| format!("{count} {name}"))
        .collect();
    (!parts.is_empty()).then(|| parts.join(", "))
}
