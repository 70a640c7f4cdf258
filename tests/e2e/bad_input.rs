//! Bad calls and configs: one line that names the cause and the fix, and the right exit status.

use std::net::TcpListener;
use std::path::Path;

use crate::support::{Finished, Scratch, finish, rollcall};

fn with_config(command: &str, config: &Path) -> Finished {
    finish(rollcall().arg(command).arg("--config").arg(config))
}

fn check(config: impl AsRef<[u8]>) -> Finished {
    with_config("check", &Scratch::new().write("a.toml", config))
}

/// A config, and what its refusal must say.
const BAD_CONFIGS: &[(&str, &[&str])] = &[
    ("[air]\nnodez = 3", &["a.toml:2: air.nodez", "`nodes`"]),
    ("\n[aire]", &["a.toml:2: aire", "`air`"]),
    ("air = 3", &["a.toml:1: air", "expected a table"]),
    ("[air\n", &["a.toml:1:", "]"]),
    ("[air]\nnodes = 1\nnodes = 2", &["a.toml:3:", "duplicate"]),
    ("[air]\nnodes = 3.5", &[":2: air.nodes", "whole number"]),
    ("[air]\nnodes = 1e10", &[":2: air.nodes", "4294967295"]),
    ("[air]\nnodes = 200.0", &[":2: [air] nodes", "1 to 127"]),
    ("[air]\nchip_rate = nan", &[":2: [air] chip_rate", "use 1"]),
    ("[air]\ncode = 'golf'", &[":2: air.code", "`gold`"]),
    ("[air]\ncode = 'm-sequence'", &["timing = \"shared\""]),
    ("[air]\nslot_chips = 100", &[":2: [air]", "508 or more"]),
    ("[node]\nid = 33", &[":2: [node] id", "1 to 32"]),
    ("[node]\n\"a\\n\\u001b[2J\" = 1", &["a\\n\\u{1b}[2J"]),
    ("[protocol]\np_transmit = 2", &[":2: [protocol]", "0 to 1"]),
    (
        "[protocol]\nquiet_slots = -4",
        &[":2: protocol.quiet_slots"],
    ),
    ("[protocol]\nttl_s = inf", &[":2: [protocol] ttl_s"]),
    ("[detector]\nfalse_alarms_per_slot = 0", &[":2: [detector]"]),
    (
        "[detector]\nsearch_effort = 0",
        &[":2: [detector] search_effort", "0.01 to 100"],
    ),
    ("[radio]\nsource = 'usrp'", &[":2: radio.source", "`soapy`"]),
    ("[radio]\nargs = 'driver=x'", &["source is missing"]),
    ("[radio]\nsource = 'file'", &["path is missing"]),
    ("[radio]\nsource = 'soapy'", &["args is missing"]),
    ("[radio]\nsample_rate = 1e3", &[":2: [radio]", "500000"]),
    ("[radio]\nformat = 'wav'", &[":2: radio.format", "cu8"]),
    ("[sim]\nradius_m = -1", &[":2: [sim] radius_m"]),
    (
        "[[sim.nodes]]\nid = 1\ndistance_m = 5\n[[sim.nodes]]\nid = 99\ndistance_m = 5",
        &[":5: [sim] nodes[1].id", "1 to 32"],
    ),
    (
        "[http]\nlisten = ':80'",
        &[":2: http.listen", "127.0.0.1:9789"],
    ),
];

#[test]
fn check_and_run_refuse_a_bad_config_alike() {
    let scratch = Scratch::new();
    for (config, fragments) in BAD_CONFIGS {
        let path = scratch.write("a.toml", config);
        with_config("check", &path).assert_refused(2, fragments);
        with_config("run", &path).assert_refused(2, fragments);
    }
}

#[test]
fn a_config_that_is_no_config_is_refused() {
    let scratch = Scratch::new();
    let missing = scratch.path().join("absent\n.toml");
    with_config("check", &missing).assert_refused(2, &["absent\\n.toml", "--config"]);
    with_config("run", scratch.path()).assert_refused(2, &["directory", "--config"]);
    with_config("check", Path::new("/dev/zero")).assert_refused(2, &["too large"]);
    check(b"\x80\x81").assert_refused(2, &["UTF-8"]);
}

#[test]
fn a_bad_call_is_refused() {
    for (args, fragment) in [
        (&["detcet"][..], "'detect'"),
        (&["run", "--jsno"], "--json"),
        (&["run", "--for", "soon"], "10s"),
        (&["run", "--detector", "best"], "matched-filter"),
        (&["detect"], "<FILE>"),
        (&["detect", "absent.cu8"], "absent.cu8"),
        (&["detect", "x", "--sample-rate", "fast"], "--sample-rate"),
        (&["check"], "--config"),
    ] {
        finish(rollcall().args(args)).assert_refused(2, &[fragment]);
    }
}

#[test]
fn a_busy_port_fails_run_but_not_check() {
    let occupant = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = occupant.local_addr().unwrap().to_string();
    let scratch = Scratch::new();
    let config = scratch.write("a.toml", format!("[http]\nlisten = '{address}'"));
    with_config("run", &config).assert_refused(1, &[&address, "choose another"]);
    with_config("check", &config).assert_success();
}

#[test]
fn check_does_not_open_the_recording() {
    check("[radio]\nsource = 'file'\npath = 'absent.sigmf-meta'").assert_success();
}

#[test]
fn every_table_takes_integers_and_floats_alike() {
    let config = "
        air = { nodes = 32.0, chip_rate = 500000, slot_chips = 2.5e3 }
        node.id = 3.0
        radio.sample_rate = 1_000_000
        detector.false_alarms_per_slot = 1e-3
        protocol = { quiet_slots = 4e2, p_transmit = 1, ttl_s = 30 }
        [sim]
        seed = 7.0
        nodes = [{ id = 1e0, distance_m = 10 }]
        protocol.max_round_slots = 1e4";
    let checked = check(config);
    assert!(checked.assert_success().stdout.contains("node 3"));
}
