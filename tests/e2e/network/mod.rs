//! Whole networks: `testbed`, and the commands that ask it and read its logs.

mod hook;
mod keys;
mod locate;
mod other_transmitter;
mod survey;
mod trials;

use std::net::SocketAddr;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Daemon, Finished, Scratch, finish, get_from, rollcall};

/// Slots are 15 ms, and each payload tells of every id.
pub const AIR: &str = "[air]\nacknowledge = true\ndegree = 6\nnodes = 8\nchip_rate = 100e3\n\
                       slot_chips = 1500\nmax_cfo_hz = 500\n";
/// A chain of four, whose last link works one way only.
const CHAIN: [(u32, u32, f64); 5] = [
    (1, 2, 30.0),
    (2, 1, 25.0),
    (2, 3, 20.0),
    (3, 2, 40.0),
    (3, 4, 35.0),
];

struct Testbed {
    daemon: Daemon,
    scratch: Scratch,
}

fn config(tables: &str, nodes: &str, links: &[(u32, u32, f64)]) -> String {
    let link = |(from, to, db): &(u32, u32, f64)| {
        format!("{{ from = {from}, to = {to}, snr_db = {db} }},")
    };
    let links: String = links.iter().map(link).collect();
    format!("{AIR}{tables}\n[testbed]\nnodes = [{nodes}]\nlinks = [{links}]\n")
}

fn numbered(count: u32) -> String {
    (1..=count).map(|id| format!("{{ id = {id} }},")).collect()
}

fn json_from(address: SocketAddr, route: &str) -> Value {
    serde_json::from_str(&get_from(address, route).1).unwrap()
}

impl Testbed {
    fn start(config: &str) -> Self {
        Self::start_in(Scratch::new(), config)
    }

    fn start_in(scratch: Scratch, config: &str) -> Self {
        let path = scratch.write("testbed.toml", config);
        let daemon = Daemon::spawn(rollcall().args(["testbed", "--json", "--config"]).arg(path));
        Self { daemon, scratch }
    }

    /// Where the first `count` nodes serve, in the order of their ids.
    fn addresses(&self, count: usize) -> Vec<SocketAddr> {
        let mut addresses = self.daemon.wait_for("every node's address", |daemon| {
            let address = |line: &str| {
                line.split_once("http://")?
                    .1
                    .split_once('/')?
                    .0
                    .parse()
                    .ok()
            };
            let addresses = Vec::from_iter(daemon.log().lines().filter_map(address));
            (addresses.len() >= count).then_some(addresses)
        });
        addresses.sort_by_key(|&address| json_from(address, "/api/v1/neighbors")["node"].as_u64());
        addresses
    }

    #[track_caller]
    fn wait_for_event(&self, kind: &str, fields: &Value) -> Value {
        self.daemon
            .wait_for(&format!("{kind} with {fields}"), |daemon| {
                let mut wanted = daemon.events(kind).into_iter();
                let fields = fields.as_object().unwrap();
                wanted.find(|event| fields.iter().all(|(key, value)| event[key] == *value))
            })
    }

    #[track_caller]
    fn wait_for_link(&self, from: u32, to: &str, link: &str) -> Value {
        self.wait_for_event(
            "link_change",
            &json!({"node": from, "receiver": to, "link": link}),
        )
    }

    fn reload(&self, config: &str) {
        self.scratch.write("testbed.toml", config);
        self.daemon.signal(Signal::HUP);
    }
}

fn run(arguments: &[&str]) -> Finished {
    finish(rollcall().args(arguments))
}

fn number(object: &Value, key: &str) -> f64 {
    object[key]
        .as_f64()
        .unwrap_or_else(|| panic!("no {key} in {object}"))
}

#[test]
fn a_chain_with_a_lopsided_link_is_given_back_by_each_table_and_by_survey() {
    let tables = "[links]\nfull_scale_dbm = -20\ntx_power_dbm = 10\ntx_powers_dbm = { 3 = 14 }";
    let testbed = Testbed::start(&config(tables, &numbered(4), &CHAIN));
    let addresses = testbed.addresses(4);
    let back_db = |from, to| {
        CHAIN
            .iter()
            .find(|link| (link.1, link.0) == (from, to))
            .map(|link| link.2)
    };
    let kind = |from, to| back_db(from, to).map_or("one-way", |_| "two-way");
    let is_right = |rows: &[Value]| {
        let matches = |(row, (from, to, snr_db)): (&Value, (u32, u32, f64))| {
            let reverse = row["reverse_snr_db"].as_f64();
            (&row["from"], &row["to"], &row["link"])
                == (&json!(from), &json!(to), &json!(kind(from, to)))
                && (number(row, "snr_db") - snr_db).abs() < 1.0
                && reverse == back_db(from, to)
                && row["delivery_ratio"]
                    .as_f64()
                    .is_some_and(|ratio| ratio > 0.9)
        };
        let mut rows = rows.to_vec();
        rows.sort_by_key(|row| (row["from"].as_u64(), row["to"].as_u64()));
        rows.len() == CHAIN.len() && rows.iter().zip(CHAIN).all(matches)
    };
    let rows = testbed.daemon.wait_for("every table", |_| {
        let mut rows = Vec::new();
        for &address in &addresses {
            let table = json_from(address, "/api/v1/neighbors");
            for mut row in table["neighbors"].as_array().unwrap().clone() {
                (row["from"], row["to"]) = (row["node"].clone(), table["node"].clone());
                rows.push(row);
            }
        }
        is_right(&rows).then_some(rows)
    });
    for row in &rows {
        let (dbm, sent_dbm) = (
            number(row, "rx_power_dbm"),
            if row["node"] == 3 { 14.0 } else { 10.0 },
        );
        assert!((dbm - number(row, "rx_power_dbfs") + 20.0).abs() < 1e-9);
        assert!((number(row, "path_loss_db") + dbm - sent_dbm).abs() < 1e-9);
        assert_eq!(row["clipped"], false);
    }
    let urls = Vec::from_iter(
        addresses
            .iter()
            .map(|address| format!("--url=http://{address}")),
    );
    testbed.daemon.wait_for("the survey", |_| {
        let finished = finish(rollcall().args(["survey", "--json"]).args(&urls));
        let survey: Value = serde_json::from_str(&finished.assert_success().stdout).unwrap();
        is_right(survey["links"].as_array().unwrap()).then_some(())
    });
    let metrics = get_from(addresses[3], "/metrics").1;
    assert!(metrics.contains("rollcall_links{link=\"one-way\"} 1\n"));
    assert!(metrics.contains("rollcall_neighbor_two_way{node=\"3\"} 0\n"));
    assert_eq!(
        testbed
            .daemon
            .terminate()
            .assert_success()
            .events("summary")
            .len(),
        4
    );
}

#[test]
fn a_reload_changes_links_and_one_that_changes_more_is_refused() {
    let with = |links: &[_]| config("[protocol]\nttl_s = 3", &numbered(2), links);
    let testbed = Testbed::start(&with(&[(1, 2, 20.0), (2, 1, 20.0)]));
    testbed.wait_for_link(2, "1", "two-way");
    // A level is settled, and can be said to have moved, after some bursts.
    let address = testbed.addresses(2)[0];
    testbed.daemon.wait_for("a settled level", |_| {
        let table = json_from(address, "/api/v1/neighbors");
        (table["neighbors"][0]["bursts"].as_u64()? > 20).then_some(())
    });
    testbed.reload(&with(&[(2, 1, 40.0)]));
    let moved = testbed.wait_for_event("snr_change", &json!({"node": 2}));
    assert!(number(&moved, "snr_db") >= number(&moved, "previous_snr_db") + 6.0);
    assert_eq!(
        testbed.wait_for_link(2, "1", "one-way")["previous"],
        "two-way"
    );
    testbed.wait_for_event("neighbor_down", &json!({"node": 1, "receiver": "2"}));
    testbed.reload(&config("", &numbered(3), &[]));
    (testbed.daemon).wait_for("the refusal", |daemon| {
        daemon.log().find("only links and positions")
    });
    testbed.daemon.terminate().assert_success();
}

#[test]
fn nodes_with_places_join_move_and_leave() {
    let nodes = "{ id = 1, name = 'base', x_m = 0 }, { id = 2, x_m = 10, speed_mps = 5 }, \
                 { id = 3, y_m = 10, join_s = 2, leave_s = 6 }";
    let testbed = Testbed::start(&config("[protocol]\nttl_s = 2", nodes, &[]));
    let visitor = json!({"node": 3, "receiver": "base"});
    let times_s = ["neighbor_up", "neighbor_down"]
        .map(|kind| number(&testbed.wait_for_event(kind, &visitor), "time_s"));
    assert!(times_s[0] > 1.9 && times_s[1] > 6.0, "{times_s:?}");
    let moved = testbed.wait_for_event("snr_change", &json!({"node": 2, "receiver": "base"}));
    assert!(number(&moved, "snr_db") < number(&moved, "previous_snr_db"));
}

#[test]
fn a_testbed_that_cannot_be_is_refused_with_the_reason() {
    let scratch = Scratch::new();
    let two = numbered(2);
    for (text, reason) in [
        (AIR.into(), "no [testbed] table"),
        (config("", "{ id = 1 }, { id = 1 }", &[]), "is there twice"),
        (config("", &two, &[(1, 5, 20.0)]), "to = 5 is no id"),
        (config("[node]\nid = 1", &two, &[]), "every node"),
        (config("repeats = 1", &two, &[]), "set repeats to 2"),
        (
            config("", &two, &[]).replace("1500", "500"),
            "use 882 or more",
        ),
    ] {
        let path = scratch.write("testbed.toml", text);
        run(&["testbed", "--config", path.to_str().unwrap()]).assert_refused(2, &[reason]);
    }
}

#[test]
fn what_a_testbed_ignores_is_named_and_it_is_not_asked_as_one_daemon() {
    let scratch = Scratch::new();
    let text = config(
        "[sim]\nfading = 'rayleigh'\nmean_nodes = 3",
        &numbered(2),
        &[],
    );
    let path = scratch.write("testbed.toml", text);
    let path = path.to_str().unwrap();
    let checked = run(&["check", "--config", path]);
    assert!(
        checked
            .assert_success()
            .stderr
            .contains("ignores fading, mean_nodes")
    );
    run(&["status", "--config", path]).assert_refused(2, &["--url"]);
}
