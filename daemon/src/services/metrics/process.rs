//! The metrics of the daemon itself: who it is, and how its services fare.

use super::exposition::Exposition;
use crate::status::identity::Identity;
use crate::status::mqtt::MqttStats;
use crate::status::recorder::RecorderStats;
use crate::status::snapshot::{Reloads, Snapshot};

pub fn add_to(scrape: &mut Exposition, snapshot: &Snapshot) {
    identity(scrape, &snapshot.identity, snapshot.discovery.node);
    recorder(scrape, snapshot.recorder);
    reloads(scrape, &snapshot.discovery.reloads);
    mqtt(scrape, snapshot.mqtt);
    state(scrape, snapshot.failed_saves);
}

fn identity(scrape: &mut Exposition, identity: &Identity, node: Option<u32>) {
    scrape.info(
        ("build_info", "Always 1; the label has rollcall's version."),
        [("version", env!("CARGO_PKG_VERSION").into())],
    );
    let node_id = node.map(|id| id.to_string()).unwrap_or_default();
    scrape.info(
        (
            "node_info",
            "Always 1; the labels have our id, if any, and whether we send.",
        ),
        [("node_id", node_id), ("sends", identity.sends.to_string())],
    );
}

fn recorder(scrape: &mut Exposition, stats: RecorderStats) {
    scrape.single(
        (
            "recording_active",
            "1 while the daemon records or waits for a trigger, else 0.",
        ),
        stats.active.into(),
    );
    scrape.single(
        (
            "recording_bytes_total",
            "Bytes of samples written to recordings.",
        ),
        stats.bytes as f64,
    );
}

fn reloads(scrape: &mut Exposition, reloads: &Reloads) {
    scrape.labelled(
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
    scrape.single(
        (
            "config_refused",
            "1 if the last reload was refused, so that the file is not what runs.",
        ),
        u8::from(reloads.refusal.is_some()).into(),
    );
}

fn mqtt(scrape: &mut Exposition, stats: MqttStats) {
    let Some(is_connected) = stats.is_connected else {
        return;
    };
    scrape.single(
        ("mqtt_connected", "1 while connected to the broker, else 0."),
        is_connected.into(),
    );
    scrape.single(
        (
            "mqtt_events_dropped_total",
            "Events given up because the broker was away or slow.",
        ),
        stats.events_dropped as f64,
    );
}

fn state(scrape: &mut Exposition, failed_saves: u64) {
    scrape.single(
        (
            "state_save_failures_total",
            "Times the table could not be saved.",
        ),
        failed_saves as f64,
    );
}
