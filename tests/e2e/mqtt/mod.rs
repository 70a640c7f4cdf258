//! Publishing to a real Mosquitto, as a subscriber sees it.

mod broker;
mod security;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Daemon, light_network, nodes};
use broker::{Site, Subscriber};

const OPEN: &str = "allow_anonymous true";
const CONNECTED: &str = "rollcall_mqtt_connected";
const DROPPED: &str = "rollcall_mqtt_events_dropped_total";

/// An `[mqtt]` table for the site's broker and the topic `lab/roof`, with the lines of `more`.
fn table(site: &Site, scheme: &str, more: &str) -> String {
    format!(
        "\n[mqtt]\nbroker = '{scheme}://{}'\ntopic = 'lab/roof'\n{more}\n",
        site.address
    )
}

fn config(site: &Site, more: &str) -> String {
    light_network("quiet_slots = 100", "") + &table(site, "mqtt", more)
}

impl Subscriber {
    #[track_caller]
    fn wait_until(&self, availability: &str) {
        self.wait_for_latest("lab/roof/availability", |latest| latest == availability);
    }

    #[track_caller]
    fn wait_for_table(&self, expected: &[u64]) {
        self.wait_for_latest("lab/roof/neighbors", |latest| {
            let table: Value = serde_json::from_str(latest).unwrap();
            nodes(table["neighbors"].as_array().unwrap()) == expected
        });
    }
}

#[test]
fn events_are_those_of_standard_output_and_the_table_and_availability_are_retained() {
    let site = Site::new();
    let broker = site.start(OPEN);
    let early = broker.subscribe();
    let daemon = site.scratch.start(&config(&site, ""));
    for (kind, count) in [("neighbor_up", 2), ("round_end", 1)] {
        let published = early.wait_for_objects(&format!("lab/roof/events/{kind}"), count);
        assert_eq!(
            published[..count],
            daemon.wait_for_events(kind, count)[..count]
        );
    }
    early.wait_for_table(&[2, 5]);
    assert!(early.payloads("lab/roof/events/detection").is_empty());
    assert_eq!(daemon.metric(CONNECTED), Some(1.0));

    let late = broker.subscribe();
    late.wait_until("online");
    late.wait_for_table(&[2, 5]);
    assert!(late.payloads("lab/roof/events/neighbor_up").is_empty());

    daemon.terminate().summary();
    early.wait_until("offline");
    broker.subscribe().wait_until("offline");
}

#[test]
fn a_diagnosis_is_published() {
    let site = Site::new();
    let broker = site.start(OPEN);
    let subscriber = broker.subscribe();
    let nobody = "[air]\nchip_rate = 100e3\nmax_cfo_hz = 1e3\n[sim]\nmean_nodes = 0";
    let _daemon = (site.scratch).start(&(nobody.to_owned() + &table(&site, "mqtt", "")));
    let said = subscriber.wait_for_objects("lab/roof/events/diagnosis", 1);
    assert_eq!(said[0]["cause"], "no_signal");
}

#[test]
fn the_will_says_offline_after_a_kill() {
    let site = Site::new();
    let broker = site.start(OPEN);
    let subscriber = broker.subscribe();
    let daemon = site.scratch.start(&config(&site, ""));
    subscriber.wait_until("online");
    daemon.signal(Signal::KILL);
    subscriber.wait_until("offline");
    broker.subscribe().wait_until("offline");
}

#[test]
fn a_broker_that_comes_late_or_returns_is_brought_up_to_date() {
    let site = Site::new();
    let daemon = site.scratch.start(&config(&site, ""));
    let arrivals = daemon.wait_for_events("neighbor_up", 2);
    let start_broker = || {
        // Held, so that the subscriber is there first.
        daemon.signal(Signal::STOP);
        let broker = site.start(OPEN);
        let subscriber = broker.subscribe();
        daemon.signal(Signal::CONT);
        subscriber.wait_until("online");
        subscriber.wait_for_table(&[2, 5]);
        daemon.wait_for_metric(CONNECTED, |connected| connected == 1.0);
        (subscriber, broker)
    };
    daemon.wait_for("a warning", |daemon| {
        daemon.log().find("cannot connect to mqtt://")
    });
    assert_eq!(daemon.metric(CONNECTED), Some(0.0));

    let (subscriber, broker) = start_broker();
    assert_eq!(
        subscriber.wait_for_objects("lab/roof/events/neighbor_up", 2),
        arrivals
    );
    assert_eq!(daemon.log().matches("Connection refused").count(), 1);
    drop((subscriber, broker));
    daemon.wait_for_metric(CONNECTED, |connected| connected == 0.0);
    start_broker();
}

#[test]
fn a_broker_that_hangs_costs_only_counted_events() {
    let site = Site::new();
    let broker = site.start(OPEN);
    let subscriber = broker.subscribe();
    let more = "{ id = 7, distance_m = 15 }, { id = 8, distance_m = 15 }";
    let busy = light_network("", more) + "\nprotocol.quiet_slots = 1e6";
    let daemon = site
        .scratch
        .start(&(busy + &table(&site, "mqtt", "detections = true")));
    subscriber.wait_for_objects("lab/roof/events/detection", 1);

    broker.process.signal(Signal::STOP);
    daemon.wait_for_metric(DROPPED, |dropped| dropped > 0.0);
    let heard = daemon.events("detection").len();
    let latest = &daemon.wait_for_events("detection", heard + 1)[heard];
    broker.process.signal(Signal::CONT);
    subscriber.wait_for_latest("lab/roof/events/detection", |published| {
        serde_json::from_str::<Value>(published).unwrap()["time_s"].as_f64()
            > latest["time_s"].as_f64()
    });

    broker.process.signal(Signal::STOP);
    daemon.terminate().assert_success();
}

#[test]
fn a_large_table_arrives_whole() {
    let site = Site::new();
    let broker = site.start(OPEN);
    let subscriber = broker.subscribe();
    let ids = (1..=63).filter(|id| ![2, 5].contains(id));
    let place = |id| format!("{{ id = {id}, distance_m = 20 }},");
    let crowd =
        light_network("", &ids.map(place).collect::<String>()).replace("nodes = 12", "nodes = 63");
    let calm = "\nprotocol = { p_transmit = 0.01, quiet_slots = 1e5 }";
    let _daemon = site
        .scratch
        .start(&(crowd + calm + &table(&site, "mqtt", "")));
    // The client library's own limit, unless it is told otherwise.
    subscriber.wait_for_latest("lab/roof/neighbors", |table| table.len() > 10 * 1024);
}

#[test]
fn a_reload_starts_moves_and_stops_publishing() {
    let site = Site::new();
    let broker = site.start(OPEN);
    let subscriber = broker.subscribe();
    let without = light_network("quiet_slots = 100", "");
    let daemon = site.scratch.start(&without);
    let reload = |config: &str| {
        site.scratch.run_command(config);
        daemon.signal(Signal::HUP);
    };
    assert_eq!(daemon.metric(CONNECTED), None);

    reload(&config(&site, ""));
    subscriber.wait_until("online");
    (site.scratch).run_command(&config(&site, "username = 'a'\npassword_file = 'absent'"));
    let connections = || daemon.log().matches("publishing to").count();
    daemon.reload("refused");
    daemon.wait_for_metric(CONNECTED, |connected| connected == 1.0);
    assert!(connections() <= 1, "a refused file ended the connection");

    reload(&config(&site, "").replace("lab/roof", "lab/yard"));
    subscriber.wait_until("offline");
    subscriber.wait_for_latest("lab/yard/availability", |latest| latest == "online");
    reload(&without);
    subscriber.wait_for_latest("lab/yard/availability", |latest| latest == "offline");
    daemon.wait_for("the metric to go", |daemon: &Daemon| {
        daemon.metric(CONNECTED).is_none().then_some(())
    });
}
