//! A reader that has left, as `head` does, ends every command quietly.

use std::collections::BTreeSet;
use std::io;
use std::process::Command;

use crate::support::{Daemon, Scratch, finish, light_network, rollcall};

/// In order, since `detect` reads what `synth` writes. `run`, `watch` and `testbed` have no other end.
const CALLS: &[&str] = &[
    "--version",
    "help",
    "completions Bash",
    "config",
    "check --config rollcall.toml",
    "plan --neighbors 4",
    "beacon --node 1 --config motes.toml",
    "bench --config rollcall.toml",
    "experiment paper --slots 1",
    "synth network air --config rollcall.toml",
    "detect air.sigmf-meta --config rollcall.toml",
    "detect air.sigmf-meta --config rollcall.toml --json",
    "neighbors --socket control.sock --timeout 120",
    "status --socket control.sock --timeout 120",
    "discover --socket control.sock --timeout 120",
    "watch --socket control.sock --timeout 120 --json",
    "survey --file daemons.txt --timeout 120",
    "curve log",
    "keygen network.key",
    "testbed --config testbed.toml",
    "simulate --config testbed.toml --for 50ms",
    "simulate --config testbed.toml --for 1h --phy model --events",
];

#[track_caller]
pub fn assert_ends_quietly(command: &mut Command) {
    let (reader, stdout) = io::pipe().unwrap();
    drop(reader);
    let finished = Daemon::spawn_writing_to(command, stdout).wait();
    let log = finished.assert_success().stderr.to_lowercase();
    let complains = log.contains("error:") || log.contains("broken pipe");
    assert!(!complains, "{command:?}: {log}");
}

pub fn commands() -> BTreeSet<String> {
    let help = finish(rollcall().arg("--help")).stdout;
    let lines = help.lines().take_while(|line| *line != "Options:");
    let names = lines.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    names.map(String::from).collect()
}

#[test]
fn every_command_ends_quietly() {
    let scratch = Scratch::new();
    let network = light_network("", "");
    let daemon = scratch.start(&format!("control.socket = 'control.sock'\n{network}"));
    daemon.wait_for_events("neighbor_up", 1);
    scratch.write("motes.toml", "air.modulation = 'gfsk'");
    scratch.write("daemons.txt", daemon.address().to_string());
    scratch.write("testbed.toml", "testbed.nodes = [{ id = 1 }]");
    let round =
        ["round_start", "round_end"].map(|kind| daemon.wait_for_events(kind, 1)[0].to_string());
    scratch.write("log", round.join("\n"));
    let mut untried = commands();
    // `network` writes no result, and the others have tests of their own.
    assert!(
        ["run", "probe", "locate", "network"]
            .iter()
            .all(|name| untried.remove(*name))
    );
    for call in CALLS {
        let words: Vec<_> = call.split(' ').collect();
        assert_ends_quietly(rollcall().current_dir(scratch.path()).args(&words));
        untried.remove(words[0]);
    }
    assert!(untried.is_empty(), "add to CALLS: {untried:?}");
}

#[test]
fn the_daemon_ends_quietly() {
    assert_ends_quietly(&mut Scratch::new().run_command(&light_network("", "")));
}

#[cfg(feature = "soapy")]
#[test]
fn probe_ends_quietly() {
    use crate::support::test_radio::with_test_driver;
    assert_ends_quietly(with_test_driver(&mut rollcall()).args(["probe", "driver=rollcall_test"]));
}

#[test]
fn all_help_ends_quietly() {
    for command in commands() {
        assert_ends_quietly(rollcall().args(["help", &command]));
    }
    assert_ends_quietly(rollcall().arg("--help"));
}
