//! The metrics of the daemon itself: who it is, and how its services fare.

use super::page::Page;
use crate::identity::Identity;
use crate::mqtt::MqttStats;
use crate::recorder::RecorderStats;
use crate::snapshot::{Reloads, Snapshot};

pub fn add_to(page: &mut Page, snapshot: &Snapshot) {
    identity(page, &snapshot.identity);
    recorder(page, snapshot.recorder);
    reloads(page, &snapshot.discovery.reloads);
    mqtt(page, snapshot.mqtt);
    state(page, snapshot.failed_saves);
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

fn state(page: &mut Page, failed_saves: u64) {
    page.single(
        (
            "state_save_failures_total",
            "Times the table could not be saved.",
        ),
        failed_saves as f64,
    );
}
