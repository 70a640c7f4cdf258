//! `rollcall experiment`: its outputs and refusals, and the figures of the paper's analysis.

use std::fs;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Daemon, Finished, Scratch, finish, rollcall};

const FOREVER: &str = "best-p --trials 1000000000000";

pub fn experiment(call: &str) -> Finished {
    finish(rollcall().arg("experiment").args(call.split(' ')))
}

pub fn output(call: &str) -> String {
    experiment(call).assert_success().stdout.clone()
}

/// The rows of each table.
pub fn tables(call: &str) -> Vec<Vec<Value>> {
    let report: Value = serde_json::from_str(&output(&format!("{call} --json"))).unwrap();
    let rows = |table: &Value| table["rows"].as_array().unwrap().clone();
    let tables = report["tables"].as_array().unwrap();
    tables.iter().map(rows).collect()
}

pub fn value(row: &Value, column: &str) -> f64 {
    row[column]["value"].as_f64().expect(column)
}

pub fn row_at<'a>(rows: &'a [Value], column: &str, x: f64) -> &'a Value {
    let row = rows.iter().find(|row| row[column].as_f64() == Some(x));
    row.expect("a row at that x")
}

/// Within 4 standard errors, which is about the whole width of the interval.
fn agrees(row: &Value, simulated: &str, expected: f64) -> bool {
    let [low, high] = ["low", "high"].map(|end| row[simulated][end].as_f64().expect(end));
    (value(row, simulated) - expected).abs() <= high - low + 1e-12
}

fn assert_agreement(rows: &[Value], simulated: &str, formula: &str) {
    assert!(rows.len() > 10);
    for row in rows {
        assert!(agrees(row, simulated, value(row, formula)), "{row}");
    }
}

fn assert_rounds_to(actual: f64, expected: f64) {
    assert!(
        (actual - expected).abs() <= 5e-5,
        "{actual}, not {expected}"
    );
}

#[test]
fn the_best_p_is_the_papers_and_simulation_agrees() {
    let rows = &tables("best-p --trials 3000")[0];
    let at_1 = row_at(rows, "SINR threshold", 1.0);
    assert_rounds_to(value(at_1, "best p"), 0.4226);
    assert_rounds_to(value(at_1, "receptions"), 0.3849);
    for rows in [
        rows,
        &tables("best-p --trials 3000 --path-loss-exponent 2.5")[0],
    ] {
        assert_agreement(rows, "best p, simulated", "best p");
        assert_agreement(rows, "receptions, simulated", "receptions");
    }
}

#[test]
fn receptions_a_second_follow_the_symbol_rate() {
    let rows = &tables("per-second --trials 3000")[0];
    // 0.3849 receptions a slot, times 2 / 4.7534^2 slots a second.
    assert_rounds_to(value(row_at(rows, "SINR threshold", 1.0), "BPSK"), 0.03407);
    for modulation in ["BPSK", "QPSK", "8-PSK", "16-PSK"] {
        assert_agreement(rows, &format!("{modulation}, simulated"), modulation);
    }
}

#[test]
fn the_papers_pattern_finds_both_neighbors_in_slot_9() {
    let tables = tables("discovered-fraction --trials 3000");
    let at = |slot| row_at(&tables[0], "slot", slot);
    // B and C collide in slots 3 and 8, and the nearer wins both. B is alone in 6, and C in 9.
    for (slot, found, predicted) in [(2.0, 0.0, 0.0), (8.0, 0.75, 0.875), (9.0, 1.0, 0.9375)] {
        assert!(agrees(at(slot), "simulated", found), "{}", at(slot));
        assert_rounds_to(value(at(slot), "slot-basis"), predicted);
    }
    assert_agreement(&tables[1], "moving nodes, simulated", "Bernoulli");
    let late = row_at(&tables[1], "slot", 10.0);
    assert!(!agrees(
        late,
        "fixed nodes, simulated",
        value(late, "Bernoulli")
    ));
}

#[test]
fn success_against_distance_follows_the_exact_formula_and_not_the_printed() {
    let rows = &tables("distance --trials 10000")[0];
    let halfway = row_at(rows, "distance", 0.5);
    assert_rounds_to(value(halfway, "exact"), 0.5670);
    assert_rounds_to(value(halfway, "as printed"), 0.5745);
    assert_agreement(rows, "simulated", "exact");
}

#[test]
fn a_seed_gives_the_same_digits_on_any_number_of_threads() {
    let run = |flags| output(&format!("discovered-fraction --trials 777 --csv {flags}"));
    let alone = run("--seed 5 --threads 1");
    assert_eq!(alone, run("--seed 5 --threads 7"));
    assert_ne!(alone, run("--seed 6 --threads 1"));
}

#[test]
fn text_csv_and_json_give_the_same_value() {
    let call = "best-p --trials 100";
    let column = "receptions, simulated";
    let cell = row_at(&tables(call)[0], "SINR threshold", 2.0)[column].clone();
    let [value, low, high] = ["value", "low", "high"].map(|key| cell[key].as_f64().unwrap());
    let csv = output(&format!("{call} --csv"));
    assert!(csv.starts_with("table,row,column,value,low,high\n"));
    let line = format!("\nbest-p,2,\"{column}\",{value},{low},{high}\n");
    assert!(csv.contains(&line), "{csv}");
    assert!(output(call).contains(&format!("{value:.4} ({low:.4} to {high:.4})")));
}

#[test]
fn plots_are_drawn_even_of_a_single_trial() {
    let scratch = Scratch::new();
    for name in ["best-p", "per-second", "discovered-fraction", "distance"] {
        let call = ["experiment", name, "--trials", "1", "--plots", "new/folder"];
        finish(rollcall().current_dir(scratch.path()).args(call)).assert_success();
        let svg = fs::read_to_string(scratch.path().join(format!("new/folder/{name}.svg")));
        let svg = svg.unwrap();
        assert!(svg.contains("<polyline") && svg.contains("simulated"));
        assert!(svg.trim_end().ends_with("</svg>"));
    }
}

#[test]
fn an_impossible_value_is_refused_with_its_flag_and_range() {
    for (call, flag, range) in [
        ("best-p --trials 0", "--trials", "whole number from 1 to"),
        ("distance --trials -3", "--trials", "from 1 to"),
        ("best-p --path-loss-exponent nan", "--path-loss", "1 to 10"),
        ("per-second --bit-error-rate 1", "--bit-error", "1e-12 to"),
        ("all --threads 0", "--threads", "1 to 1024"),
        ("all --seed -1", "--seed", "from 0 to"),
        ("--csv all --json", "--csv", "--json"),
    ] {
        experiment(call).assert_refused(2, &[flag, range]);
    }
    experiment("all --plots /dev/null/plots").assert_refused(1, &["--plots", "/dev/null/plots"]);
}

#[test]
fn hours_of_work_are_refused_unless_allowed_and_then_end_at_a_signal() {
    experiment(FOREVER).assert_refused(2, &["would take about", "--allow-long"]);
    let flags = ["experiment", "--allow-long", "--threads", "1"];
    let running = Daemon::spawn(rollcall().args(flags).args(FOREVER.split(' ')));
    running.wait_for("the estimate", |running| {
        running.log().contains("will take about").then_some(())
    });
    running.signal(Signal::INT);
    assert_eq!(running.wait().assert_success().stdout, "");
}

/// The whole of it takes too long for a test: `make paper` is that run.
#[test]
fn all_needs_no_flags_and_goes_from_one_experiment_to_the_next() {
    let scratch = Scratch::new();
    let call = ["experiment", "all"];
    let running = Daemon::spawn(rollcall().current_dir(scratch.path()).args(call));
    running.wait_for("the second experiment", |running| {
        running.log().contains("running per-second").then_some(())
    });
    assert!(scratch.path().join("plots").is_dir());
    running.terminate().assert_success();
}

#[test]
fn through_waveforms_rst_map_hears_a_network_as_if_nothing_collided() {
    let rows = &tables("network --neighbors 5 --slots 8 --trials 60")[0];
    let last = rows.last().unwrap();
    assert!(
        agrees(last, "collision, simulated", value(last, "collision")),
        "{last}"
    );
    let unhindered = 1.0 - (1.0 - 0.3 * 0.7f64).powi(8);
    assert!(agrees(last, "rst-map", unhindered), "{last}");
    assert!(
        value(last, "rst-map") > value(last, "matched-filter"),
        "{last}"
    );
}
