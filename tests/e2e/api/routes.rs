//! What the routes answer, and whom.

use std::collections::BTreeSet;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::Value;

use super::{Stream, rest_of, send, settled, status};
use crate::support::{Daemon, Scratch, light_network};

/// The dotted names of the fields, down to the depth at which the manual describes them.
fn fields(status: &Value) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for (name, value) in status.as_object().unwrap() {
        match value.get(0).unwrap_or(value).as_object() {
            Some(inner) => names.extend(inner.keys().map(|key| format!("{name}.{key}"))),
            None => drop(names.insert(name.clone())),
        }
    }
    names
}

#[test]
fn the_status_has_just_the_fields_in_the_manual() {
    let manual = include_str!("../../../docs/reference/api.md");
    let section = manual.split("\n## ").find(|s| s.starts_with("Status"));
    let rows = section
        .unwrap()
        .lines()
        .filter(|row| row.starts_with("| `"));
    let cells = rows.map(|row| row.split('|').nth(1).unwrap());
    let listed = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2).map(String::from));

    let scratch = Scratch::new();
    let endless = "quiet_slots = 1e6\nmax_round_slots = 1e7";
    let daemon = scratch.start(&light_network(endless, ""));
    let status = daemon.wait_for("a round under way", |daemon| {
        let status = Some(status(daemon)).filter(|status| status["occupancy"].is_object());
        status.filter(|status| status["round"]["slots"].as_u64() > Some(0))
    });
    assert_eq!(fields(&status), listed.collect());
    let round = |field: &str| status["round"][field].as_u64().unwrap();
    let left = round("quiet_slots_left");
    assert!(
        left <= 1_000_000 && left + round("slots") >= 999_999,
        "{status}"
    );
}

#[test]
fn the_status_tells_what_was_simulated_and_what_became_of_a_reload() {
    let now_s = || {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs_f64()
    };
    let (scratch, start_s) = (Scratch::new(), now_s());
    let daemon = settled(&scratch);
    let before = status(&daemon);
    let number = |path: &str| before.pointer(path).unwrap().as_f64().unwrap();
    assert_eq!(before["identity"]["source"], "sim");
    assert_eq!(before["identity"].get("node"), Some(&Value::Null));
    assert_eq!(number("/identity/slot_s"), 0.005);
    assert_eq!(number("/pace/quiet_slots"), 100.0);
    assert!(number("/counters/rounds/quiet") >= 1.0);
    assert!(number("/time_s") >= 0.5 && number("/uptime_s") > 0.0);
    assert!((start_s..now_s()).contains(&number("/unix_time_s")));
    assert_eq!(before["reloads"]["last_refused"], false);

    scratch.write("rollcall.toml", "air.nodes = 'a secret'");
    daemon.reload("refused");
    let after = status(&daemon);
    assert_eq!(after["reloads"]["last_refused"], true);
    assert!(!after.to_string().contains("secret"));
}

#[test]
fn the_stream_has_the_events_of_standard_output_and_is_never_long_silent() {
    let scratch = Scratch::new();
    let daemon = settled(&scratch);
    let mut stream = Stream::open(&daemon, "").unwrap();
    let events = std::iter::repeat_with(|| stream.event());
    for event in events.filter(|event| event["event"] == "detection").take(5) {
        daemon.wait_for("the same event", |daemon| {
            daemon.events("detection").contains(&event).then_some(())
        });
    }
    let mut stream = Stream::open(&daemon, "?detections=false").unwrap();
    let lines = std::iter::repeat_with(|| stream.line());
    for line in lines.take_while(|line| line != ":\n") {
        assert!(!line.contains("\"detection\""), "{line}");
    }
    let refusal = Stream::open(&daemon, "?detections=no").err().unwrap();
    assert!(refusal.contains(" 400 "), "{refusal}");
}

#[test]
fn http_changes_nothing_and_tells_browsers_to_guess_nothing() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&light_network("", ""));
    for (request, code) in [
        ("POST /api/v1/rounds", " 404 "),
        ("POST /api/v1/status", " 405 "),
        ("DELETE /api/v1/neighbors", " 405 "),
        ("HEAD /api/v1/events", " 200 "),
        ("GET /api/v1/status", " 200 "),
    ] {
        let answer = rest_of(send(&daemon, &format!("{request} HTTP/1.1\r\n\r\n")));
        for part in [code, "nosniff", "default-src 'none'"] {
            assert!(answer.contains(part), "{request}: {answer}");
        }
    }
}

#[test]
fn only_our_own_names_are_answered() {
    let scratch = Scratch::new();
    let config = "http = { listen = '127.0.0.1:0', hosts = ['radio.example'] }\n";
    let mut command = scratch.run_command("");
    scratch.write("rollcall.toml", config.to_owned() + &light_network("", ""));
    let daemon = Daemon::spawn(&mut command);
    for (host, code) in [
        ("localhost:8000", " 200 "),
        ("[::1]:9", " 200 "),
        ("Radio.Example", " 200 "),
        ("other.example", " 403 "),
        ("localhost.example", " 403 "),
        ("127.0.0.1.example", " 403 "),
        ("", " 403 "),
    ] {
        let request = format!("GET /api/v1/neighbors HTTP/1.1\r\nHost: {host}\r\n\r\n");
        let answer = rest_of(send(&daemon, &request));
        assert!(answer.contains(code), "{host}: {answer}");
    }
}
