//! M-PSK rates, against a Gray-coded modem in Gaussian noise.

use std::f64::consts::TAU;

use rand::Rng;
use rollcall_protocol::analysis::Psk;

use crate::model::{Estimate, assert_near, exponential};

fn bit_error_rate(order: u32, symbol_snr: f64) -> Estimate {
    Estimate::of(200_000, |rng| {
        // Every symbol is alike, so symbol 0 is sent.
        let noise = (exponential(rng) / symbol_snr).sqrt();
        let (sin, cos) = (TAU * rng.random::<f64>()).sin_cos();
        let turns = f64::atan2(noise * sin, 1.0 + noise * cos) / TAU;
        let symbol = ((turns + 1.0) * f64::from(order)).round() as u32 % order;
        f64::from((symbol ^ (symbol >> 1)).count_ones()) / f64::from(order.ilog2())
    })
}

#[test]
fn the_symbol_rate_meets_the_target_and_qpsk_has_3_db_to_spare() {
    let (threshold, target) = (0.5, 0.01);
    for (order, spare) in [(2, 1.0), (4, 2.0), (8, 1.0), (32, 1.0)] {
        let rate = Psk::new(order, target).unwrap().symbol_rate(threshold);
        bit_error_rate(order, threshold / rate / spare).assert_admits(target, order);
    }
}

#[test]
fn slots_shorten_with_the_threshold_until_the_band_is_full() {
    // A normal variable exceeds 4.753424 once in a million.
    let bpsk = Psk::new(2, 1e-6).unwrap();
    assert_near(bpsk.slot_s(1.0, 1.0, 1.0), 4.753_424f64.powi(2) / 2.0, 1e-5);
    let eight = Psk::new(8, 1e-6).unwrap();
    assert_near(eight.slot_s(1e3, 300.0, 1e3), 0.1, 1e-12);
    assert_near(
        eight.receptions_per_second(0.3, 1e3, 300.0, 1e3),
        3.0,
        1e-12,
    );
}

#[test]
fn an_impossible_modem_is_refused() {
    for (order, target) in [(0, 1e-6), (1, 1e-6), (6, 1e-6), (2, 0.0), (2, f64::NAN)] {
        assert!(Psk::new(order, target).is_err());
    }
}
