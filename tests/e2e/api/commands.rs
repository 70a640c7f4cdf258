//! `rollcall neighbors`, `status` and `watch`.

use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Command;
use std::thread;

use rustix::process::Signal;
use serde_json::Value;

use super::{ONE_ROUND, ask, patient, settled, status, with_socket};
use crate::support::{Daemon, Finished, Scratch, finish, light_network, nodes, poll, rollcall};

fn json(finished: &Finished) -> Value {
    serde_json::from_str(&finished.assert_success().stdout).unwrap()
}

fn over_http(daemon: &Daemon, name: &str) -> Command {
    let mut command = patient(name);
    command.args(["--url", &format!("http://{}/", daemon.address())]);
    command
}

fn watching(command: &mut Command) -> Daemon {
    let watcher = Daemon::spawn(command);
    watcher.wait_for("the stream", |w| w.log().contains("watching").then_some(()));
    watcher
}

/// Runs a command against a server of ours that gives `answer`, and hangs up.
fn against(answer: &str, name: &str, flags: &[&str]) -> Finished {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = listener.local_addr().unwrap().to_string();
    let answer = format!("HTTP/1.0 {answer}");
    thread::spawn(move || {
        let (stream, _) = listener.accept().unwrap();
        let mut head = BufReader::new(&stream).lines();
        head.find(|line| line.as_ref().unwrap().is_empty());
        (&stream).write_all(answer.as_bytes())
    });
    finish(patient(name).args(["--url", &url]).args(flags))
}

#[track_caller]
fn assert_plain(text: &str) {
    assert!(
        !text.contains(|c: char| c.is_control() && c != '\n'),
        "{text:?}"
    );
}

#[test]
fn neighbors_and_status_come_as_text_or_json_by_either_way() {
    let scratch = Scratch::new();
    let daemon = settled(&scratch);
    let ways: [&dyn Fn(&str) -> Command; 2] = [&|name| ask(&scratch, name), &|name| {
        over_http(&daemon, name)
    }];
    for command in ways {
        let table = json(&finish(command("neighbors").arg("--json")));
        assert_eq!(nodes(table["neighbors"].as_array().unwrap()), [2, 5]);
        let text = finish(&mut command("neighbors")).stdout;
        let firsts: Vec<_> = text
            .lines()
            .filter_map(|l| l.split_whitespace().next())
            .collect();
        assert_eq!(firsts, ["node", "2", "5", "2"], "{text}");

        assert_eq!(
            json(&finish(command("status").arg("--json")))["neighbors"],
            2
        );
        let text = finish(&mut command("status")).stdout;
        for part in [
            "on a simulated network",
            "neighbors  2 (2 added",
            "quiet_slots 100",
        ] {
            assert!(text.contains(part), "{text}");
        }
    }
}

#[test]
fn watch_follows_a_round_and_ends_with_its_count_a_signal_or_the_daemon() {
    let scratch = Scratch::new();
    let daemon = settled(&scratch);
    let counted = finish(over_http(&daemon, "watch").args(["--json", "--count", "3"]));
    assert_eq!(counted.assert_success().stdout.lines().count(), 3);
    watching(&mut ask(&scratch, "watch"))
        .terminate()
        .assert_success();

    let text = watching(&mut ask(&scratch, "watch"));
    let changes = watching(ask(&scratch, "watch").args(["--json", "--no-detections"]));
    let ended = daemon.events("round_end").len();
    finish(&mut ask(&scratch, "discover")).assert_success();
    let end = changes.wait_for_events("round_end", 1).remove(0);
    daemon.wait_for("the same end", |daemon| {
        daemon.events("round_end")[ended..]
            .contains(&end)
            .then_some(())
    });
    assert_eq!(changes.events("detection").len(), 0);
    daemon.terminate().assert_success();
    let text = text.wait();
    for part in ["round starts (request)", "with 2 neighbors", "SNR dB"] {
        assert!(text.assert_success().stdout.contains(part), "{text:?}");
    }
}

#[test]
fn watch_gets_the_summary_of_a_daemon_that_stops() {
    let scratch = Scratch::new();
    // A stop gives clients only a moment, which a loaded machine may miss.
    let summaries = poll(|| {
        let daemon = settled(&scratch);
        let watcher = watching(ask(&scratch, "watch").arg("--json"));
        let written = daemon.terminate().events("summary").pop();
        watcher.wait().events("summary").pop().zip(written)
    });
    let (watched, written) = summaries.expect("a summary");
    assert_eq!(watched, written);
}

#[test]
fn watch_outlives_a_reload_whose_socket_is_refused() {
    let scratch = Scratch::new();
    let daemon = settled(&scratch);
    let watcher = watching(ask(&scratch, "watch").args(["--json", "--no-detections"]));
    let good = with_socket(ONE_ROUND);
    scratch.run_command(&good.replace("'control.sock", "'nowhere/control.sock"));
    daemon.reload("refused");
    scratch.run_command(&good);
    finish(&mut ask(&scratch, "discover")).assert_success();
    watcher.wait_for_events("round_start", 1);

    // Its own socket is not in the way, however it is spelt.
    std::os::unix::fs::symlink(".", scratch.path().join("here")).unwrap();
    scratch.run_command(&good.replace("'control.sock", "'here/control.sock"));
    daemon.reload("applied");
}

#[test]
fn watch_ends_quietly_when_its_reader_leaves_but_not_when_the_daemon_dies() {
    let scratch = Scratch::new();
    let daemon = settled(&scratch);
    let (_, unread) = io::pipe().unwrap();
    let left = Daemon::spawn_writing_to(&mut ask(&scratch, "watch"), unread).wait();
    assert!(!left.assert_success().stderr.contains("error"));

    let watcher = watching(&mut ask(&scratch, "watch"));
    daemon.signal(Signal::KILL);
    let watcher = watcher.wait();
    assert_eq!(watcher.status.code(), Some(1));
    assert!(watcher.stderr.contains("broke off"), "{watcher:?}");
}

#[test]
fn a_server_that_is_silent_or_no_daemon_gets_one_line() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = silent.local_addr().unwrap().to_string();
    for name in ["neighbors", "status", "watch"] {
        let unanswered = finish(rollcall().args([name, "--timeout", "50ms", "--url", &url]));
        unanswered.assert_refused(1, &["said nothing for 50ms", &url]);
        against("200 OK\r\n\r\n<html>", name, &[]).assert_refused(1, &["check the address"]);
    }
    let refused = against("503 Busy\r\n\r\nnot\n\x1b[2Jnow", "status", &[]);
    refused.assert_refused(1, &["503", "not\\n\\u{1b}[2Jnow"]);
    let secure = format!("https://{url}");
    finish(patient("status").args(["--url", &secure])).assert_refused(2, &["no TLS"]);
    finish(patient("discover").args(["--url", &url])).assert_refused(2, &["--url"]);
}

#[test]
fn text_from_a_config_or_a_server_stays_text() {
    let scratch = Scratch::new();
    let name = "<b>\"\x1b[2J\u{9b}\n";
    let _silent = scratch.pipe(name);
    let radio = "source = 'file', format = 'cu8', sample_rate = 2e5";
    let config = format!("radio = {{ {radio}, path = {} }}\n", Value::from(name));
    let daemon = scratch.start(&(config + &light_network("", "")));
    let text = finish(&mut over_http(&daemon, "status")).stdout;
    assert!(
        text.contains("<b>") && text.contains("passing through the source"),
        "{text}"
    );
    assert_plain(&(text + &daemon.log()));

    let mut forged = status(&daemon);
    forged["phase"] = name.into();
    let answer = format!("200 OK\r\n\r\n{forged}");
    assert_plain(&against(&answer, "status", &[]).assert_success().stdout);
    let passed_on = against(&answer, "status", &["--json"]);
    assert_plain(&passed_on.stdout);
    assert_eq!(json(&passed_on), forged);

    let events = format!(
        "200 OK\r\ncontent-type: text/event-stream\r\n\r\n\
         data: {{\"event\":\"round_start\",\"time_s\":1,\"reason\":{0}}}\n\n\
         data: {{\"event\":{0}}}\n\ndata: {{\"event\":\"lagged\"}}\n\n",
        Value::from(name)
    );
    let text = against(&events, "watch", &[]).stdout;
    assert_plain(&text);
    assert!(
        text.contains("round starts (<b>") && text.contains("were lost"),
        "{text}"
    );
    assert_eq!(text.lines().count(), 3);
}
