//! The metrics of each link. One that is not known has no series.

use rollcall_protocol::Link;

use super::exposition::{About, Exposition};
use crate::status::row::NeighborRow;
use crate::status::snapshot::Snapshot;

type Reading = fn(&NeighborRow) -> Option<f64>;

const OF_EACH: [(About, Reading); 9] = [
    (
        (
            "neighbor_two_way",
            "1 if the neighbor hears us, and 0 if it does not.",
        ),
        |row| (!row.is(Link::Unknown)).then(|| row.is(Link::TwoWay).into()),
    ),
    (
        (
            "neighbor_reverse_snr_decibels",
            "How well the neighbor says that it hears us.",
        ),
        |row| row.reverse_snr_db,
    ),
    (
        (
            "neighbor_delivery_ratio",
            "The share of its bursts heard, of those sent while we listened.",
        ),
        |row| row.delivery_ratio,
    ),
    (
        (
            "neighbor_etx_ratio",
            "The expected transmissions for each that is heard and acknowledged.",
        ),
        |row| row.etx,
    ),
    (
        (
            "neighbor_power_dbfs",
            "The power of its bursts, against full scale.",
        ),
        |row| row.rx_power_dbfs,
    ),
    (
        (
            "neighbor_power_dbm",
            "The power of its bursts at the antenna, given a calibration.",
        ),
        |row| row.rx_power_dbm,
    ),
    (
        (
            "neighbor_path_loss_decibels",
            "Its power as sent over its power as received.",
        ),
        |row| row.path_loss_db,
    ),
    (
        (
            "neighbor_delay_spread_seconds",
            "The RMS delay spread of its paths.",
        ),
        |row| row.delay_spread_s,
    ),
    (
        (
            "neighbor_clipped",
            "1 if the receiver clipped during one of its recent bursts.",
        ),
        |row| Some(row.clipped.into()),
    ),
];

pub fn add_to(scrape: &mut Exposition, snapshot: &Snapshot) {
    let rows = &snapshot.discovery.neighbors;
    let count = |link: Link| {
        (
            link.as_str(),
            rows.iter().filter(|row| row.is(link)).count() as f64,
        )
    };
    scrape.labelled(
        ("links", "Neighbors by whether they hear us."),
        "link",
        [Link::TwoWay, Link::OneWay, Link::Unknown].map(count),
    );
    scrape.single(
        ("link_changes_total", "Times a link has changed its kind."),
        snapshot.discovery.link_changes as f64,
    );
    scrape.single(
        (
            "hook_failures_total",
            "Events for which the hook failed, was killed, or had no time.",
        ),
        snapshot.failed_hooks as f64,
    );
    for (about, read) in OF_EACH {
        scrape.by_neighbor(about, rows, read);
    }
}
