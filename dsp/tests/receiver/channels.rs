//! The channels that a report gives, against the echoes that were sent.
//!
//! Behind its matched filter the pulse is zero at every other whole chip, so paths that are whole
//! chips apart are the taps themselves.

use rollcall_dsp::{Complex32, Profile, Report};

use crate::air::{Air, Sent};

/// The taps, with delays in chips, and the delay spread in chips, after 40 bursts over `paths`.
fn learnt(paths: &[(f64, Complex32)], snr_db: f64) -> (Vec<(f64, Complex32)>, f64) {
    let mut air = Air::new(&Profile::default(), 1e6, 41.0);
    // With no offset, a path's phase does not depend on its delay.
    let first = Sent {
        node: 9,
        time_s: 1.2347e-3,
        cfo_hz: 0.0,
        snr_db,
    };
    for slot in 0..40 {
        air.send_over(first.after(slot, &air.profile), paths);
    }
    let reports = air.reports(10_000);
    let heard = reports.iter().flat_map(|report| &report.detections);
    assert_eq!(heard.map(|found| found.node).collect::<Vec<_>>(), [9; 40]);
    let channel = reports.iter().flat_map(Report::channels).last().unwrap();
    assert_eq!(channel.node, 9);
    let rate = air.profile.chip_rate;
    let taps = channel
        .taps
        .iter()
        .map(|tap| (tap.delay_s * rate, tap.gain));
    (taps.collect(), channel.delay_spread_s * rate)
}

#[test]
fn a_direct_path_is_one_tap() {
    for snr_db in [15.0, 50.0] {
        let (taps, spread) = learnt(&[(0.0, Complex32::ONE)], snr_db);
        assert!(taps.len() == 1 && spread < 0.01, "{taps:?} at {snr_db} dB");
    }
}

/// An echo of power p, d chips late, spreads the delay by d √p / (1 + p).
#[test]
fn one_echo_gives_the_delay_spread_of_the_formula() {
    for (delay, amplitude, snr_db) in [
        (1.0, 0.5, 40.0),
        (3.0, 0.7, 25.0),
        (8.0, 0.3, 30.0),
        (20.0, 0.1, 50.0),
    ] {
        let echo = Complex32::from_polar(amplitude as f32, 2.0);
        let (taps, spread) = learnt(&[(0.0, Complex32::ONE), (delay, echo)], snr_db);
        let expected = delay * amplitude / (1.0 + amplitude * amplitude);
        assert!(
            (spread / expected - 1.0).abs() < 0.1,
            "{spread} for {expected} chips, from {taps:?}"
        );
    }
}

#[test]
fn taps_are_counted_from_the_strongest_path_and_turned_by_its_phase() {
    let strongest = Complex32::cis(1.0);
    let paths = [
        (0.0, Complex32::new(0.0, 0.5)),
        (2.0, strongest),
        (7.0, Complex32::new(-0.3, 0.1)),
    ];
    let (mut taps, _) = learnt(&paths, 40.0);
    // The other paths' slopes move the peak by some 0.04 chip, which leaks that much into its neighbors.
    taps.retain(|(delay, gain)| delay.abs() > 1.5 || gain.norm() > 0.05);
    assert_eq!(taps.len(), paths.len(), "{taps:?}");
    let norm = paths
        .iter()
        .map(|(_, gain)| gain.norm_sqr())
        .sum::<f32>()
        .sqrt();
    for ((delay, gain), (sent_delay, sent_gain)) in taps.iter().zip(paths) {
        assert!((delay - (sent_delay - 2.0)).abs() < 1e-6, "{taps:?}");
        assert!(
            (gain - sent_gain / strongest / norm).norm() < 0.03,
            "{taps:?}"
        );
    }
}
