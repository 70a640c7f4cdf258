//! Scenarios that are wrong, or extreme.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn refusal(scenario: &str, sample_rate: f64) -> String {
    let result = parse(scenario).validate(&profile(""), &gateway(sample_rate));
    result.unwrap_err().to_string()
}

#[test]
fn a_refusal_names_the_key_and_the_remedy() {
    let twice = "nodes = [{ id = 4, distance_m = 1 }, { id = 4, distance_m = 1, join_s = 5 }]";
    let too_many = format!("nodes = [{}]", "{ id = 4, distance_m = 1 },".repeat(2048));
    for (scenario, line) in [
        (
            "mean_nodes = 40",
            "mean_nodes = 40.0 is impossible: use 0 to 31",
        ),
        (
            "noise_dbfs = nan",
            "noise_dbfs = NaN is impossible: use -200 to 0",
        ),
        (
            "protocol.quiet_slots = 0",
            "protocol.quiet_slots = 0 is impossible: use 1",
        ),
        ("nodes = [{ id = 33, distance_m = 1 }]", "has ids 1 to 32"),
        ("nodes = [{ id = 3, distance_m = 1 }]", "the gateway's own"),
        (
            "nodes = [{ id = 4, distance_m = -1 }]",
            "nodes[0].distance_m = -1.0",
        ),
        (
            "nodes = [{ id = 4, stranger = true, distance_m = 1 }]",
            "a stranger has an id of 33 to 127",
        ),
        (
            "impairments.jitter_chips = 2000",
            "impairments.jitter_chips = 2000.0 is impossible: use 0 to 1992",
        ),
        (
            "impairments.mean_uptime_s = 0",
            "impairments.mean_uptime_s = 0.0 is impossible: use 0.005 to",
        ),
        (
            "impairments.delay_spread_chips = 60",
            "impairments.delay_spread_chips = 60.0 is impossible: use 0 to 50.8",
        ),
        ("impairments.index_error = 0.02", "it is a flaw of GFSK"),
        ("impairments.carrier_after_chips = nan", "use 0 to 256"),
        ("impairments.adc_bits = 0", "use 1 to 24"),
        (
            "impairments.spurs = [{ offset_hz = 6e5, level_db = 0 }]",
            "impairments.spurs[0].offset_hz",
        ),
        (
            "impairments.echoes = [{ delay_chips = nan, gain_db = 0 }]",
            "impairments.echoes[0].delay_chips",
        ),
        (
            "impairments.interference = { level_db = 0, burst_s = 1, duty_cycle = 0 }",
            "impairments.interference.duty_cycle",
        ),
        ("impairments.filter_hz = 1e6", "use 10000 to 900000"),
        ("impairments.dropout_share = 2", "impairments.dropout_share"),
        (
            "interferers = [{ kind = 'tone', level_db = [0, nan] }]",
            "interferers[0].level_db = NaN is impossible: use -100 to 100",
        ),
        (
            "interferers = [{ kind = 'fsk', level_db = 0, duty_cycle = 0.5 }]",
            "interferers[0].duty_cycle = 0.5 is impossible: give packet_s too",
        ),
        (
            "interferers = [{ kind = 'noise', level_db = 0, bandwidth_hz = 1e5 }]",
            "interferers[0].bandwidth_hz = 100000.0 is impossible: this kind has none",
        ),
        (
            "interferers = [{ kind = 'comb', level_db = 0, rate_hz = 50 }]",
            "interferers[0].rate_hz = 50.0 is impossible: use 1953.125 to",
        ),
        (twice, "nodes[1].id = 4 is impossible: nodes[0] has it"),
        (&too_many, "list at most 2047"),
    ] {
        let refusal = refusal(scenario, 1e6);
        assert!(refusal.contains(line), "{refusal}");
    }
    assert!(refusal("", 1e5).starts_with("sample_rate = 100000.0 is impossible: use 500000 to"));
}

#[test]
fn fewer_long_bursts_can_be_oversampled() {
    let air = profile("degree = 11\nrepeats = 256\nslot_chips = 600000");
    let nodes = "nodes = [
        { id = 4, distance_m = 1 }, { id = 5, distance_m = 1 }, { id = 6, distance_m = 1 },
    ]";
    let check = |flaw| parse(&format!("{nodes}\n{flaw}")).validate(&air, &gateway(1e6));
    assert_eq!(check(""), Ok(()));
    let refusal = check("impairments.backoff_db = 3").unwrap_err().to_string();
    assert!(
        refusal.contains("list at most 2, or do without the transmitters' flaws"),
        "{refusal}"
    );
}

#[test]
fn the_ends_of_every_transmitter_range_together_give_finite_samples() {
    let ranges = [
        ("mean_uptime_s", [0.005, 1e9]),
        ("leak_db", [-200.0, 0.0]),
        ("backoff_db", [-40.0, 100.0]),
        ("am_pm_deg", [-180.0, 180.0]),
        ("ramp_chips", [1e-320, 508.0]),
        ("pull_hz", [1e-320, 5e4]),
        ("settle_chips", [1e-3, 1e6]),
        ("delay_spread_chips", [1e-320, 50.8]),
    ];
    for ends in 0..1 << ranges.len() {
        let mut scenario = "nodes = [{ id = 4, distance_m = 0 }]
            protocol.p_transmit = 0.9
            [impairments]"
            .to_owned();
        for (bit, (key, range)) in ranges.iter().enumerate() {
            scenario += &format!("\n{key} = {:e}", range[ends >> bit & 1]);
        }
        let mut simulator = simulator_on("", 5e5, &scenario);
        assert!(read(&mut simulator, 15_000).iter().all(|z| z.is_finite()));
        assert!(simulator.drain_truth().count() > 0);
    }
}

#[test]
fn an_id_may_come_back_after_it_has_left() {
    let mut simulator = simulator(
        "nodes = [
            { id = 4, distance_m = 1, leave_s = 0.1 },
            { id = 4, distance_m = 9, join_s = 0.2 },
        ]",
    );
    let sends = [0; 3].map(|_| !truth(&mut simulator, 100_000).is_empty());
    assert_eq!(sends, [true, false, true]);
}

const KEYS: [&str; 31] = [
    "mean_nodes",
    "radius_m",
    "path_loss_exponent",
    "reference_snr_db",
    "noise_dbfs",
    "carrier_hz",
    "max_crystal_ppm",
    "link_threshold_db",
    "protocol.ttl_s",
    "protocol.round_interval_s",
    "protocol.p_transmit",
    "impairments.jitter_chips",
    "impairments.linewidth_hz",
    "impairments.drift_ppm",
    "impairments.drift_period_s",
    "impairments.mean_uptime_s",
    "impairments.leak_db",
    "impairments.backoff_db",
    "impairments.am_pm_deg",
    "impairments.ramp_chips",
    "impairments.pull_hz",
    "impairments.settle_chips",
    "impairments.delay_spread_chips",
    "impairments.image_db",
    "impairments.dc_db",
    "impairments.clip_dbfs",
    "nodes.bearing_deg",
    "nodes.crystal_ppm",
    "nodes.slot_phase",
    "nodes.join_s",
    "nodes.leave_s",
];

const VALUES: [&str; 14] = [
    "nan", "inf", "-inf", "0", "-0.0", "1e-320", "1", "10", "-100", "200", "1000", "1e7", "1e9",
    "1e300",
];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_value_is_refused_or_gives_finite_samples(
        values in prop::collection::btree_map(
            prop::sample::select(&KEYS), prop::sample::select(&VALUES), 1..4),
    ) {
        let (mut top, mut node) = (String::new(), "[[nodes]]\nid = 4\ndistance_m = 0\n".to_owned());
        for (key, value) in values {
            match key.strip_prefix("nodes.") {
                Some(key) => node += &format!("{key} = {value}\n"),
                None => top += &format!("{key} = {value}\n"),
            }
        }
        if let Ok(mut simulator) = Simulator::new(&parse(&(top + &node)), &profile(""), &gateway(1e6)) {
            prop_assert!(read(&mut simulator, 20_000).iter().all(|sample| sample.is_finite()));
        }
    }
}

/// These were released so. It is the compiler that checks it.
const _: () = {
    const fn is_unwind_safe<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    is_unwind_safe::<rollcall_sim::Simulator>();
    is_unwind_safe::<rollcall_dsp::stages::Despreader>();
};
