//! Distance gives delay, and speed gives Doppler.

use super::*;

const C: f64 = 299_792_458.0;

#[test]
fn a_node_that_recedes_is_heard_later_and_lower() {
    let nodes =
        "nodes = [{ id = 1, x_m = 0, transmit = false }, { id = 2, x_m = 900, speed_mps = 300 }]
        links = [{ from = 2, to = 1, snr_db = 45 }]";
    let mut scenario = scenario(SHARED, "", nodes);
    scenario.sim.max_crystal_ppm = Some(0.0);
    for phy in [MODEL, Phy::Waveform] {
        let log = Log::of(&scenario, phy, 0.3);
        let bursts = log.events("1", "detection");
        assert!(bursts.len() > 50);
        for burst in bursts {
            let [time_s, delay_chips, cfo_hz] =
                ["time_s", "delay_chips", "cfo_hz"].map(|field| burst[field].as_f64().unwrap());
            // It sends in the middle of the guard.
            let expected_chips = 8.0 + (900.0 + 300.0 * time_s) / C * 500e3;
            assert!((delay_chips - expected_chips).abs() < 0.01, "{burst}");
            assert!((cfo_hz + 300.0 / C * 915e6).abs() < 25.0, "{burst}");
        }
    }
}

#[test]
fn a_node_that_passes_is_loudest_where_its_carrier_turns() {
    let nodes = "nodes = [{ id = 1, x_m = 0 }, { id = 2, x_m = -30, y_m = 10, speed_mps = 30 }]";
    let mut scenario = scenario("", "quiet_slots = 1000", nodes);
    scenario.sim.max_crystal_ppm = Some(0.0);
    let log = Log::of(&scenario, MODEL, 2.0);
    let [times_s, snrs_db, cfos_hz] =
        ["unix_time_s", "snr_db", "cfo_hz"].map(|field| log.numbers("1", "detection", field));
    assert!(times_s.len() > 80);
    for ((time_s, snr_db), cfo_hz) in times_s.iter().zip(snrs_db).zip(cfos_hz) {
        let (along_m, across_m) = (30.0 * time_s - 30.0, 10.0);
        let distance_m = f64::hypot(along_m, across_m);
        assert!((snr_db - 75.0 + 30.0 * (1.0 + distance_m).log10()).abs() < 0.7);
        assert!((cfo_hz + 30.0 * along_m / distance_m / C * 915e6).abs() < 130.0);
    }
}
