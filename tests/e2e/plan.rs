//! `rollcall plan`.

use serde_json::Value;

use crate::support::{Finished, Scratch, finish, rollcall};

fn run(flags: &str) -> Finished {
    finish(rollcall().arg("plan").args(flags.split(' ')))
}

fn plan(flags: &str) -> Value {
    serde_json::from_str(&run(&format!("{flags} --json")).assert_success().stdout).unwrap()
}

#[track_caller]
fn assert_near(actual: &Value, expected: f64) {
    assert!(
        (actual.as_f64().unwrap() - expected).abs() < 5e-5,
        "{actual} is not {expected}"
    );
}

#[test]
fn three_nodes_get_the_papers_optimum_at_every_threshold() {
    let thresholds = [0.01, 0.1, 0.5, 1.0, 2.0, 10.0, 100.0];
    let best = [0.4936, 0.4787, 0.4481, 0.4226, 0.3961, 0.3606, 0.3418];
    let receptions = [0.4876, 0.4613, 0.4163, 0.3849, 0.3559, 0.3211, 0.3038];
    for (column, threshold) in thresholds.iter().enumerate() {
        let channel = "--path-loss-exponent 4 --channel simple";
        let plan = plan(&format!(
            "--neighbors 2 --sinr-threshold {threshold} {channel}"
        ));
        assert_near(&plan["p_transmit"], best[column]);
        assert_near(&plan["receptions_per_slot"], receptions[column]);
    }
}

#[test]
fn one_neighbor_is_found_as_by_tossing_coins_in_the_configs_slots() {
    let scratch = Scratch::new();
    let config = scratch.write("slow.toml", "air.slot_chips = 50e3");
    let flags = ["plan", "--neighbors", "1", "--json", "--config"];
    let finished = finish(rollcall().args(flags).arg(config));
    let plan: Value = serde_json::from_str(&finished.assert_success().stdout).unwrap();
    // It is missed in three slots of four, and in half of those that we listen to.
    for (row, slots) in [9, 17, 25].into_iter().enumerate() {
        assert_eq!(plan["discovery"][row]["slots"], slots);
        assert_near(&plan["discovery"][row]["seconds"], 0.1 * f64::from(slots));
    }
    assert_eq!(plan["quiet_slots"], 10);
}

#[test]
fn a_density_and_a_range_give_the_neighbors() {
    let plan = plan("--density 0.001 --range 50 --channel collision");
    assert_eq!(plan["neighbors"], 8);
    assert_near(&plan["p_transmit"], 1.0 / 9.0);
    assert!(
        plan["advice"][0]
            .as_str()
            .unwrap()
            .contains("--neighbors 15")
    );
}

#[test]
fn fading_noise_and_the_bounded_channel_are_applied() {
    // With power (1 + r)^-2 over 1 m, 4 times the edge's is the most that there is.
    let receptions = |flags: &str| {
        let alone = "--neighbors 1 --p-transmit 0.5 --path-loss-exponent 2 --edge-snr-db 0";
        plan(&format!("{alone} {flags}"))["receptions_per_slot"].clone()
    };
    assert_near(&receptions("--sinr-threshold 4"), 0.25 / 4.0);
    assert_near(
        &receptions("--sinr-threshold 4 --channel bounded --range 1"),
        0.0,
    );
    assert_near(&receptions("--fading"), 0.25 * (1.0 - (-1f64).exp()));
}

#[test]
fn the_config_to_paste_is_accepted() {
    for flags in [
        "--neighbors 2",
        "--neighbors 500",
        "--neighbors 3 --edge-snr-db -3",
    ] {
        let (plan, text) = (plan(flags), run(flags).stdout);
        let config = &text[text.find("[protocol]").unwrap()..];
        assert_eq!(plan["config"], config);
        let table: Value = toml::from_str(config).unwrap();
        assert_near(
            &table["protocol"]["p_transmit"],
            plan["p_transmit"].as_f64().unwrap(),
        );
        assert_eq!(table["protocol"]["quiet_slots"], plan["quiet_slots"]);
        let scratch = Scratch::new();
        let path = scratch.write("planned.toml", config);
        finish(rollcall().args(["check", "--config"]).arg(path)).assert_success();
    }
}

#[test]
fn neighbors_out_of_reach_are_never_promised() {
    let plan = plan("--neighbors 3 --edge-snr-db -0.5");
    assert!(plan["discovery"][0]["slots"].is_u64());
    assert!(plan["discovery"][1]["slots"].is_null() && plan["quiet_slots"].is_null());
    assert!(
        plan["advice"][0]
            .as_str()
            .unwrap()
            .contains("--edge-snr-db")
    );
}

#[test]
fn the_suggested_p_transmit_is_faster() {
    let first = plan("--neighbors 30");
    let advice: Vec<&str> = first["advice"][0].as_str().unwrap().split(' ').collect();
    let second = plan(&format!("--neighbors 30 {} {}", advice[0], advice[1]));
    let slots = |plan: &Value| plan["discovery"][1]["slots"].as_u64().unwrap();
    assert!(slots(&second) < slots(&first));
    assert!(second["advice"][0].is_null());
}

#[test]
fn an_impossible_value_is_refused_with_its_flag_and_range() {
    for (others, flag, range) in [
        ("--fading", "--neighbors", "1 to 10000"),
        ("--range 50", "--density", "1.27e-4 to 1.27e0"),
        ("--density 1", "--range", "0.01 to 10000000"),
        ("--neighbors 2", "--sinr-threshold", "1e-9 to 1e18"),
        ("--neighbors 2", "--path-loss-exponent", "1 to 10"),
        ("--neighbors 2", "--edge-snr-db", "-100 to 200"),
        ("--neighbors 2", "--p-transmit", "1e-6 to 0.99"),
        ("--neighbors 2", "--risk", "1e-6 to 0.5"),
    ] {
        for value in ["-500", "nan", "-inf", "1e300"] {
            run(&format!("{others} {flag} {value}")).assert_refused(2, &[flag, range]);
        }
    }
}

#[test]
fn a_missing_or_doubled_size_is_refused() {
    run("--json").assert_refused(2, &["--neighbors", "--density"]);
    run("--neighbors 2 --density 1 --range 5").assert_refused(2, &["--neighbors", "--density"]);
    run("--density 1").assert_refused(2, &["--range"]);
    run("--neighbors 2 --channel bounded").assert_refused(2, &["--range"]);
}

#[test]
fn it_says_whose_receiver_it_models_and_ours_takes_about_ten_slots_for_five_neighbors() {
    let flags = "--neighbors 5 --p-transmit 0.6";
    assert!(run(flags).stdout.contains("the paper's, not ours"));
    // A neighbor is heard with chance 0.6, or 0.24 if its bursts overlap ours, as 0.203 of them do.
    let ours = plan(&format!("{flags} --receiver rollcall"));
    assert_near(&ours["receptions_per_slot"], 5.0 * (0.6 - 0.2032 * 0.36));
    // 0.203 × 0.76^n + 0.797 × 0.4^n first falls below 0.01 at this n.
    assert_eq!(ours["discovery"][1]["slots"], 11);
}

#[test]
fn the_example_for_868_mhz_is_planned_within_its_duty_cycle_and_simulated_so() {
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/examples/868.toml");
    let plan = plan(&format!(
        "--receiver rollcall --neighbors 4 --config {example}"
    ));
    assert!(
        (0.0099..0.01).contains(&plan["duty_cycle"].as_f64().unwrap()),
        "{plan}"
    );
    let [found_s, confirmed_s] =
        ["discovery", "confirmation"].map(|goal| plan[goal][2]["seconds"].as_f64().unwrap());
    assert!(found_s < confirmed_s);

    let mut table: toml::Table = std::fs::read_to_string(example).unwrap().parse().unwrap();
    let duty = table["radio"]["max_duty_cycle"].clone();
    table.retain(|key, _| key == "air");
    let scratch = Scratch::new();
    let network = format!(
        "{table}{}[radio]\nmax_duty_cycle = {duty}\n[testbed]\nfield = {{ nodes = 5, side_m = 20, range_m = 50 }}",
        plan["config"].as_str().unwrap()
    );
    let config = scratch.write("five.toml", network);
    let checked = finish(rollcall().args(["check", "--config"]).arg(&config));
    let airtime = "occupied bandwidth 337.5 kHz, bursts of 6.096 ms, duty cycle up to 0.999 %";
    assert!(
        checked.assert_success().stdout.contains(airtime),
        "{checked:?}"
    );
    let flags = [
        "simulate",
        "--phy=model",
        "--for=60s",
        "--events",
        "--config",
    ];
    let simulated = finish(rollcall().args(flags).arg(config));
    let ends = simulated.events("round_end");
    assert!(
        ends.len() == 5 && ends.iter().all(|end| end["neighbors"] == 4),
        "{ends:?}"
    );
    let changes = simulated.events("link_change");
    let in_time = changes
        .iter()
        .filter(|change| change["time_s"].as_f64() < Some(confirmed_s));
    assert!(in_time.filter(|change| change["link"] == "two-way").count() >= 19);
}
