//! The experiments on the paper's eight nodes.

use serde_json::Value;

use crate::experiment::{experiment, output, row_at, tables, value};

#[test]
fn the_detectors_err_as_the_papers_model_predicts() {
    let report: Value = serde_json::from_str(&output("paper --slots 20000 --json")).unwrap();
    let errors = report["errors_per_160"].as_object().unwrap();
    assert_eq!(errors.len(), 3);
    for (detector, range) in [
        ("paper-matched-filter", 13.3..=14.9),
        ("paper-rst-map", 7.3..=9.1),
        ("rst-map", 0.0..=0.01),
    ] {
        assert!(
            range.contains(&errors[detector].as_f64().unwrap()),
            "{report}"
        );
    }
}

#[test]
fn batches_do_not_depend_on_the_threads() {
    let run = |flags| output(&format!("paper --slots 2001 --csv {flags}"));
    let alone = run("--seed 5 --threads 1");
    assert_eq!(alone, run("--seed 5 --threads 3"));
    assert_ne!(alone, run("--seed 6 --threads 1"));
}

#[test]
fn the_tables_of_a_deployment_share_their_senders_and_a_small_r0_misses_far_nodes() {
    let tables = tables("detection-tables");
    assert_eq!(tables.len(), 8);
    let marked = |rows: &[Value], letters: &str| -> Vec<(usize, u32)> {
        let cells = (0..8).flat_map(|node| (1..=20).map(move |slot| (node, slot)));
        let letter = |(node, slot): (usize, u32)| rows[node][slot.to_string()].as_str().unwrap();
        cells
            .filter(|&cell| letters.contains(letter(cell)))
            .collect()
    };
    for deployment in tables.chunks(4) {
        let [whole, half, bank, ours] = deployment else {
            unreachable!()
        };
        for table in [whole, half, bank] {
            assert_eq!(marked(table, "HM"), marked(ours, "H"));
            assert_eq!(marked(table, "CF"), marked(ours, "C"));
        }
        let far_misses = |table: &[Value]| {
            let is_far = |&(node, _): &(usize, u32)| table[node]["metres"].as_u64().unwrap() > 700;
            marked(table, "M").into_iter().filter(is_far).count()
        };
        assert!(far_misses(half) > far_misses(whole));
    }
}

#[test]
fn only_the_general_rst_map_stops_erring_as_the_noise_falls() {
    let tables = tables("error-rates --slots 300");
    let at = |table: usize, snr_db| row_at(&tables[table], "SNR of a burst from 1 km (dB)", snr_db);
    assert!(value(at(0, 0.0), "rst-map") > 0.1);
    assert_eq!(value(at(0, 30.0), "rst-map"), 0.0);
    assert!(at(0, 30.0)["rst-map"]["high"].as_f64().unwrap() > 0.0);
    for detector in [
        "paper-matched-filter",
        "paper-rst-map",
        "paper-rst-map-500m",
        "matched-filter",
    ] {
        let [errors, misses, false_alarms] =
            [0, 1, 2].map(|table| value(at(table, 30.0), detector));
        assert!(errors > 0.02, "{detector}");
        assert!((errors - misses - false_alarms).abs() < 1e-12);
    }
}

#[test]
fn one_slot_runs_and_impossible_values_are_refused() {
    for name in ["paper", "detection-tables", "error-rates"] {
        assert!(output(&format!("{name} --slots 1")).contains("rst-map"));
        experiment(&format!("{name} --slots 0")).assert_refused(2, &["--slots", "from 1 to"]);
    }
    experiment("paper --discovery-radius-m nan")
        .assert_refused(2, &["--discovery-radius-m", "100 to 1000"]);
    experiment("paper --slots 1000000000000").assert_refused(2, &["would take about"]);
}
