//! `rollcall simulate` and `--set`. The behaviour of its networks is tested in `daemon/experiments`.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use rollcall_dsp::Profile;
use rollcall_experiments::simulation::{Phy, Scenario, Trial};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::scene::cf32;
use crate::support::{Daemon, Finished, Scratch, finish, rollcall, unstamped};

const FIELD: &str =
    "[air]\nnodes = 127\n[testbed]\nfield = { nodes = 80, side_m = 170, range_m = 50 }\n";
const THREE: &str = "
    [air]
    max_cfo_hz = 2e3
    [testbed]
    nodes = [{ id = 1, x_m = 0, name = 'door' }, { id = 2, x_m = 20 }, { id = 3, x_m = 60 }]
";

fn command(scratch: &Scratch, config: &str, flags: &str) -> Command {
    scratch.write("net.toml", config);
    let mut command = rollcall();
    command
        .current_dir(scratch.path())
        .args(["simulate", "--config", "net.toml"])
        .args(flags.split_whitespace());
    command
}

fn simulate(scratch: &Scratch, config: &str, flags: &str) -> Finished {
    finish(&mut command(scratch, config, flags))
}

fn lines(text: &str) -> Vec<Value> {
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn a_sweep_gives_a_line_for_each_combination_and_the_same_bytes_on_any_threads() {
    let flags = "--for 100ms --trials 4 --seed 7 --phy model --json --plot sweep.svg \
                 --sweep protocol.p_transmit=0.05,0.4 --sweep testbed.field.side_m=150,300";
    let scratch = Scratch::new();
    let [one, three] =
        [1, 3].map(|threads| simulate(&scratch, FIELD, &format!("{flags} --threads {threads}")));
    assert_eq!(one.assert_success().stdout, three.stdout);
    let points = lines(&one.stdout);
    let settings =
        |p: f64, side: u32| json!({"protocol.p_transmit": p, "testbed.field.side_m": side});
    let expected = [
        settings(0.05, 150),
        settings(0.05, 300),
        settings(0.4, 150),
        settings(0.4, 300),
    ];
    assert!(points.iter().map(|point| &point["settings"]).eq(&expected));
    assert!(points[0]["links"].as_f64() > points[1]["links"].as_f64().map(|links| 3.0 * links));
    assert!(points[0]["curve"][9]["high"].as_f64() < points[2]["curve"][9]["low"].as_f64());
    for point in &points {
        let curve = point["curve"].as_array().unwrap();
        assert_eq!(
            (&point["trials"], &point["phantoms"], curve.len()),
            (&json!(4), &json!(0), 20)
        );
        for slot in curve {
            let [low, measured, high, paper, ours] =
                ["low", "measured", "high", "paper", "rollcall"]
                    .map(|name| slot[name].as_f64().unwrap());
            assert!(
                [0.0, low, measured, high, 1.0].is_sorted() && paper < ours,
                "{slot}"
            );
        }
    }
    let plot = fs::read_to_string(scratch.path().join("sweep.svg")).unwrap();
    assert_eq!(plot.matches("best p_transmit").count(), 2);
    let other_seed = simulate(&scratch, FIELD, &flags.replace("seed 7", "seed 8"));
    assert_ne!(other_seed.stdout, one.stdout);
}

#[test]
fn the_table_and_csv_give_the_figures_of_the_json() {
    let (scratch, flags) = (Scratch::new(), "--for 50ms --trials 3 --phy model");
    let run = |more: &str| {
        simulate(&scratch, FIELD, &format!("{flags} {more}"))
            .assert_success()
            .stdout
            .clone()
    };
    let last = lines(&run("--json"))[0]["curve"][9]["measured"]
        .as_f64()
        .unwrap();
    assert!(run("").contains(&format!("{last:.4}")));
    let csv = run("--csv --sweep air.code=gold");
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let (header, rows) = (
        reader.headers().unwrap().clone(),
        Vec::from_iter(reader.records().map(Result::unwrap)),
    );
    let cell = |name: &str| &rows[9][header.iter().position(|column| column == name).unwrap()];
    assert_eq!(
        (rows.len(), cell("air.code"), cell("measured").parse()),
        (10, "gold", Ok(last))
    );
}

#[test]
fn its_events_are_a_log_that_curve_reads_and_every_detection_is_a_burst_of_the_truth() {
    let (scratch, config) = (
        Scratch::new(),
        format!("{THREE}\n[protocol]\nquiet_slots = 20"),
    );
    let run = simulate(
        &scratch,
        &config,
        "--for 400ms --trials 3 --events --truth truth.json",
    );
    let truth = lines(&fs::read_to_string(scratch.path().join("truth.json")).unwrap());
    let of_kind = |kind: &'static str| truth.iter().filter(move |line| line["truth"] == kind);
    assert_eq!((of_kind("node").count(), of_kind("link").count()), (9, 18));
    let detections = run.assert_success().events("detection");
    let burst_s = Profile::default().burst_s();
    let is_real = |heard: &&Value| {
        of_kind("burst").any(|sent| {
            let late_s =
                heard["unix_time_s"].as_f64().unwrap() - sent["unix_time_s"].as_f64().unwrap();
            (&sent["trial"], &sent["node"]) == (&heard["trial"], &heard["node"])
                && late_s.abs() < burst_s
        })
    };
    assert!(
        detections.len() > 100 && detections.iter().filter(is_real).count() + 3 > detections.len()
    );
    let summaries = run.events("summary");
    let receivers = BTreeSet::from_iter(
        summaries
            .iter()
            .map(|line| line["receiver"].as_str().unwrap()),
    );
    assert_eq!((summaries.len(), receivers), (9, ["2", "3", "door"].into()));

    scratch.write("net.log", &run.stdout);
    let curve = finish(
        rollcall()
            .current_dir(scratch.path())
            .args(["curve", "net.log", "--json"]),
    );
    assert_eq!(lines(&curve.assert_success().stdout)[0]["trials"], 3);
}

#[test]
fn the_daemon_gives_the_simulations_events_from_the_same_samples() {
    let testbed = "nodes = [{ id = 1, x_m = 0, transmit = false }, { id = 2, x_m = 9 }, { id = 3, x_m = 90, join_s = 0.6 }]";
    let mut scenario = Scenario::new(&Profile::default(), toml::from_str(testbed).unwrap());
    scenario.node.protocol = toml::from_str("quiet_slots = 40").unwrap();
    let mut trial = Trial::new(&scenario, &Phy::Waveform, 1.0).unwrap();
    let (mut samples, mut events) = (Vec::new(), Vec::new());
    trial.stations_mut()[0].take_samples();
    while trial.step().is_some() {
        let station = &mut trial.stations_mut()[0];
        samples.append(&mut station.take_samples());
        events.extend(
            station
                .events
                .iter()
                .map(|event| serde_json::to_value(event).unwrap()),
        );
    }
    let scratch = Scratch::new();
    scratch.write("air.cf32", cf32(&samples));
    let config = "[node]\nid = 1\n[protocol]\nquiet_slots = 40\n[radio]\nsource = 'file'\npath = 'air.cf32'\nformat = 'cf32_le'\nsample_rate = 1e6";
    let daemon = scratch.start(config).wait();
    assert_eq!(
        events
            .iter()
            .filter(|event| event["event"] == "round_end")
            .count(),
        2
    );
    assert_eq!(unstamped(lines(&daemon.assert_success().stdout)), events);
}

#[test]
fn what_cannot_run_is_refused_before_anything_does() {
    let huge = "--set testbed.field.nodes=10000 --set testbed.field.side_m=10";
    for (flags, cause) in [
        ("--sweep protocol.p_transmt=0.1,0.2", "p_transmit"),
        ("--sweep protocol.p_transmit=0.1,7", "p_transmit = 7"),
        ("--sweep protocol.p_transmit=0.1,", "KEY=A,B,C"),
        ("--sweep air.repeats=2 --sweep air.repeats=3", "twice"),
        ("--sweep sim.path_loss_exponent=3,30", "path_loss_exponent"),
        ("--set testbed.field.nodes=10001", "1 to 10000"),
        (&format!("{huge} --phy model"), "of memory"),
        ("--for 1000000d --phy model", "less time"),
        ("--plot missing/a.svg", "does not exist"),
        ("--truth net.toml", "replace the config"),
        ("--phy model --model net.toml", "no model"),
        ("--csv", "cannot be used with"),
    ] {
        let refused = simulate(&Scratch::new(), FIELD, &format!("--json {flags}"));
        refused.assert_refused(2, &[cause]);
        assert_eq!(refused.stdout, "");
    }
}

#[test]
fn ctrl_c_keeps_the_points_that_are_finished() {
    let scratch = Scratch::new();
    let flags = "--phy model --for 20s --trials 30 --json --plot kept.svg --sweep testbed.field.nodes=2,10000 --set protocol.quiet_slots=10000 --set testbed.field.side_m=2000";
    let running = Daemon::spawn_writing_to(
        &mut command(&scratch, FIELD, flags),
        fs::File::create(scratch.path().join("out")).unwrap(),
    );
    let written = || fs::read_to_string(scratch.path().join("out")).unwrap();
    running.wait_for("the first point", |_| {
        written().ends_with('\n').then_some(())
    });
    running.signal(Signal::INT);
    assert!(
        running
            .wait()
            .assert_success()
            .stderr
            .contains("1 of 2 points")
    );
    assert!(lines(&written()).len() == 1 && scratch.path().join("kept.svg").exists());
}

#[test]
fn a_model_that_is_fitted_can_be_used() {
    let (scratch, air) = (
        Scratch::new(),
        "[air]\ndegree = 5\nnodes = 8\nslot_chips = 400\nmax_cfo_hz = 1e3\n",
    );
    simulate(&scratch, air, "--fit own.json --trials 12").assert_success();
    let config = format!(
        "{air}[testbed]\nnodes = [{{ id = 1 }}, {{ id = 2 }}]\nlinks = [{{ from = 1, to = 2, snr_db = 0 }}]"
    );
    let flags = "--phy model --model own.json --for 50ms --trials 20 --json --sweep testbed.links[0].snr_db=-5,25";
    let points = lines(&simulate(&scratch, &config, flags).assert_success().stdout);
    let found = Vec::from_iter(
        points
            .iter()
            .map(|point| point["curve"][60]["measured"].clone()),
    );
    assert_eq!(found, [0.0, 1.0]);
}

#[test]
fn set_overrides_a_key_with_the_messages_of_the_file() {
    let scratch = Scratch::new();
    let check = |file: &str, sets: &[&str]| {
        scratch.write("a.toml", file);
        let sets = sets.iter().flat_map(|set| ["--set", set]);
        finish(
            rollcall()
                .current_dir(scratch.path())
                .args(["check", "--config", "a.toml"])
                .args(sets),
        )
    };
    let valid = check(
        "[node]\nid = 99",
        &[
            "node.id=5",
            "node.id = 3",
            "node.name=east # 2",
            "air.chip_rate=250k",
        ],
    );
    assert!(valid.assert_success().stdout.contains("as node 3"));
    for (table, key, value) in [
        ("node", "id", "99"),
        ("node", "idd", "3"),
        ("air", "code", "'golf'"),
        ("protocol", "ttl_s", "'3 MHz'"),
    ] {
        let of_file = check(&format!("[{table}]\n{key} = {value}"), &[]);
        let message = of_file
            .stderr
            .split_once("a.toml:2: ")
            .unwrap()
            .1
            .trim_end();
        check("", &[&format!("{table}.{key}={value}")])
            .assert_refused(2, &[&format!("on the command line: {message}")]);
    }
    check("[node]\nid = 99", &["node.name=east"]).assert_refused(2, &["a.toml:2"]);
    check(THREE, &["testbed.nodes[3].id=4"]).assert_refused(2, &["has 3 entries"]);
    check("", &["node.id"]).assert_refused(2, &["KEY=VALUE"]);
}

#[test]
fn every_command_that_reads_a_config_takes_set() {
    let help = |words: &[&str]| finish(rollcall().args(words).arg("--help")).stdout;
    let commands = |help: &str| {
        let listed = help.split("Commands:\n").nth(1).unwrap_or("").lines();
        let names = listed.map_while(|line| line.split_whitespace().next());
        Vec::from_iter(names.filter(|&name| name != "help").map(String::from))
    };
    let mut readers = 0;
    for name in crate::closed_pipe::commands() {
        let own = help(&[&name]);
        for text in commands(&own)
            .iter()
            .map(|inner| help(&[&name, inner]))
            .chain([own.clone()])
        {
            assert_eq!(
                text.contains("--config <FILE>"),
                text.contains("--set <KEY=VALUE>"),
                "{name}"
            );
            readers += usize::from(text.contains("--set <KEY=VALUE>"));
        }
    }
    assert!(readers >= 16, "{readers}");
}
