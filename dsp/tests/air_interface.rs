//! Signatures and waveforms against their mathematics and published check values.

#[macro_use]
mod common;

use std::collections::BTreeSet;

use rollcall_dsp::{Arrival, Beacon, CodeFamily, Complex32, Profile, Pulse, Timing, signature};

fn profile(code: CodeFamily, degree: u32) -> Profile {
    profile! {
        code,
        degree,
        nodes: 1,
        slot_chips: 9000,
        timing: Timing::Shared,
        ..Profile::default()
    }
}

/// The values that the periodic correlation of two nodes takes, leaving out a node's own peak.
fn correlations(profile: &Profile, first: u32, second: u32) -> BTreeSet<i32> {
    let (a, b) = (
        signature(profile, first).unwrap(),
        signature(profile, second).unwrap(),
    );
    let at = |shift: usize| {
        a.iter()
            .zip(b.iter().cycle().skip(shift))
            .map(|(a, b)| a * b)
            .sum::<f32>() as i32
    };
    (usize::from(first == second)..a.len()).map(at).collect()
}

#[test]
fn m_sequences_have_a_two_valued_autocorrelation_and_ids_are_their_shifts() {
    for degree in 4..=11 {
        let profile = profile(CodeFamily::MSequence, degree);
        assert_eq!(correlations(&profile, 1, 1), [-1].into());
        let mut first = signature(&profile, 1).unwrap();
        assert!(first[..degree as usize].iter().all(|&chip| chip == -1.0));
        first.rotate_right(2);
        assert_eq!(signature(&profile, 3).unwrap(), first);
    }
}

#[test]
fn gold_codes_take_golds_three_values() {
    for degree in [5, 6, 7, 9, 10, 11] {
        let bound = (1 << ((degree + 2) / 2)) + 1;
        assert_eq!(
            correlations(&profile(CodeFamily::Gold, degree), 2, 9),
            [-bound, -1, bound - 2].into()
        );
    }
}

#[test]
fn kasami_codes_take_kasamis_three_values() {
    for degree in [4, 6, 8, 10] {
        let bound = (1 << (degree / 2)) + 1;
        let values = correlations(&profile(CodeFamily::Kasami, degree), 1, 3);
        assert!(
            values.is_subset(&[-bound, -1, bound - 2].into()),
            "degree {degree}: {values:?}"
        );
    }
}

#[test]
fn gps_codes_begin_as_published() {
    for (prn, octal) in [(1, 0o1440), (2, 0o1620), (3, 0o1710), (32, 0o1712)] {
        let chips = signature(&profile(CodeFamily::GpsCa, 7), prn).unwrap();
        assert_eq!(
            chips[..10]
                .iter()
                .fold(0, |bits, &chip| 2 * bits + i32::from(chip < 0.0)),
            octal
        );
    }
}

#[test]
fn at_one_sample_a_chip_a_rect_burst_is_its_chips_times_the_message() {
    let profile = profile! {
        pulse: Pulse::Rect,
        repeats: 2,
        ..Profile::default()
    };
    let mut beacon = Beacon::new(&profile, 5).unwrap();
    beacon.set_message(&[false, true]);
    let mut samples = vec![Complex32::ZERO; 260];
    beacon.add_to(
        &mut samples,
        500e3,
        &Arrival::new(3.0 / 500e3, 0.0, Complex32::ONE),
    );
    let chips = signature(&profile, 5).unwrap();
    let expected = [
        vec![0.0; 3],
        chips.clone(),
        chips.iter().map(|chip| -chip).collect(),
        vec![0.0; 3],
    ]
    .concat();
    assert_eq!(samples.iter().map(|x| x.re).collect::<Vec<_>>(), expected);
}

#[test]
fn an_rrc_burst_has_the_spectrum_of_its_chips_under_the_root_of_a_raised_cosine() {
    let profile = profile! {
        repeats: 1,
        ..Profile::default()
    };
    let (per_chip, start_chips) = (2.7, 10.3);
    let mut samples = vec![Complex32::ZERO; 420];
    let arrival = Arrival::new(start_chips / 500e3, 0.0, Complex32::ONE);
    Beacon::new(&profile, 9)
        .unwrap()
        .add_to(&mut samples, per_chip * 500e3, &arrival);
    let chips = signature(&profile, 9).unwrap();
    for cycles in [0.0f64, 0.11, 0.3, 0.42, 0.5, 0.6, 0.8] {
        let turn = |chips: f64| Complex32::cis((-std::f64::consts::TAU * cycles * chips) as f32);
        let actual: Complex32 = (0..)
            .zip(&samples)
            .map(|(n, x)| x * turn(f64::from(n) / per_chip - start_chips))
            .sum();
        let impulses: Complex32 = (0..)
            .zip(&chips)
            .map(|(m, chip)| chip * turn(f64::from(m) + 0.5))
            .sum();
        let shape =
            (std::f64::consts::FRAC_PI_2 * ((cycles - 0.325) / 0.35).clamp(0.0, 1.0)).cos() as f32;
        assert!(
            (actual / per_chip as f32 - impulses * shape).norm() < 0.1,
            "at {cycles} of the chip rate"
        );
    }
}

#[test]
fn impossible_profiles_name_the_key_at_fault() {
    let base = Profile::default;
    for (key, profile) in [
        (
            "degree",
            profile! {
                degree: 8,
                ..base()
            },
        ),
        (
            "degree",
            profile! {
                degree: u32::MAX,
                ..base()
            },
        ),
        (
            "nodes",
            profile! {
                nodes: 128,
                ..base()
            },
        ),
        (
            "chip_rate",
            profile! {
                chip_rate: f64::NAN,
                ..base()
            },
        ),
        (
            "rolloff",
            profile! {
                rolloff: 1.1,
                ..base()
            },
        ),
        (
            "repeats",
            profile! {
                repeats: 0,
                ..base()
            },
        ),
        (
            "slot_chips",
            profile! {
                slot_chips: 507,
                ..base()
            },
        ),
        (
            "slot_chips",
            profile! {
                timing: Timing::Shared,
                guard_chips: u32::MAX,
                ..base()
            },
        ),
        (
            "max_cfo_hz",
            profile! {
                max_cfo_hz: -1.0,
                ..base()
            },
        ),
        (
            "timing",
            profile! {
                code: CodeFamily::MSequence,
                ..base()
            },
        ),
        (
            "guard_chips",
            profile! {
                code: CodeFamily::MSequence,
                timing: Timing::Shared,
                guard_chips: 1,
                ..base()
            },
        ),
    ] {
        assert_eq!(profile.validate().unwrap_err().key, key);
    }
}
