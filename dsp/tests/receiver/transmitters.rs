//! GFSK as radio chips send it, and a user's own signatures.

use std::f64::consts::{LN_2, PI, TAU};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rollcall_dsp::{
    Arrival, Beacon, CodeFamily, Complex32, Detector, Modulation, Profile, Pulse, Signatures,
    Timing, signature,
};

use crate::air::{Air, Sent};

fn gfsk(modulation_index: f64, bt: f64) -> Profile {
    profile! {
        modulation: Modulation::Gfsk,
        modulation_index,
        bt,
        chip_rate: 250e3,
        max_cfo_hz: 8e3,
        ..Profile::default()
    }
}

fn with_signatures(
    mut profile: Profile,
    length: usize,
    chip: impl Fn(&mut ChaCha8Rng, usize, usize) -> Complex32,
) -> Profile {
    let mut rng = ChaCha8Rng::seed_from_u64(length as u64);
    let rows = (0..8).map(|row| {
        (0..length)
            .map(|n| chip(&mut rng, row, n))
            .collect::<Vec<_>>()
    });
    (profile.code, profile.nodes) = (CodeFamily::Custom, 8);
    profile.signatures = Some(Signatures::from_rows(rows).unwrap());
    profile
}

fn bit(rng: &mut ChaCha8Rng, _: usize, _: usize) -> Complex32 {
    f32::from(rng.random::<bool>()).into()
}

#[track_caller]
fn hears_all(profile: &Profile, samples_per_chip: f64, strongest_db: f64) {
    let mut air = Air::new(profile, samples_per_chip * profile.chip_rate, 24.0);
    air.fill(2..=7, 20.0..=strongest_db);
    println!("{profile:?} at {samples_per_chip} samples a chip");
    let score = air.score();
    score.assert_perfect();
    assert!(score.rms(|sent, found| (sent.time_s - found.time_s) * profile.chip_rate) < 0.1);
    assert!(score.rms(|sent, found| sent.snr_db - found.snr_db) < 1.0);
}

/// The phase of `bits` at `steps` points a chip: their frequency, filtered and summed step by step.
fn plain_gfsk_phase(bits: &[bool], index: f64, bt: f64, steps: usize) -> Vec<f64> {
    let frequency = |n: isize| match usize::try_from(n).ok().and_then(|n| bits.get(n / steps)) {
        Some(&bit) => 2.0 * f64::from(u8::from(bit)) - 1.0,
        None => 0.0,
    };
    let sigma = if bt == 0.0 {
        1e-9
    } else {
        LN_2.sqrt() / (TAU * bt) * steps as f64
    };
    let reach = 4 * steps as isize;
    let bell = |k: isize| (-(k as f64 / sigma).powi(2) / 2.0).exp();
    let area: f64 = (-reach..=reach).map(bell).sum();
    let mut phase = 0.0;
    let phases = (-reach..(bits.len() * steps) as isize).map(|n| {
        let filtered: f64 = (-reach..=reach).map(|k| bell(k) * frequency(n - k)).sum();
        let before = phase;
        phase += PI * index * filtered / area / steps as f64;
        before
    });
    phases.skip(reach as usize).collect()
}

#[test]
fn gfsk_is_the_filtered_frequency_of_the_chips_changes() {
    for (index, bt) in [(0.5, 0.5), (0.32, 0.3), (1.0, 0.0)] {
        let mut profile = gfsk(index, bt);
        (profile.degree, profile.nodes, profile.repeats) = (5, 8, 2);
        let chips = signature(&profile, 3).unwrap();
        let mut burst = vec![1.0];
        burst.extend(chips.iter().copied().chain(chips.iter().map(|chip| -chip)));
        let bits: Vec<bool> = burst.windows(2).map(|pair| pair[0] != pair[1]).collect();
        let mut beacon = Beacon::new(&profile, 3).unwrap();
        beacon.set_message(&[false, true]);
        assert_eq!(beacon.air_bits().unwrap(), bits);

        let mut samples = vec![Complex32::ZERO; 5 * bits.len()];
        beacon.add_to(&mut samples, 5.0 * profile.chip_rate, &Arrival::default());
        let phases = plain_gfsk_phase(&bits, index, bt, 40)
            .into_iter()
            .step_by(8);
        for (sample, phase) in samples.iter().zip(phases) {
            assert!(
                (sample - Complex32::cis(phase as f32)).norm() < 2e-3,
                "{index}, {bt}"
            );
        }
    }
}

#[test]
fn a_family_in_gfsk_at_any_index_filter_and_rate() {
    for (index, bt, samples_per_chip) in [
        (0.5, 0.5, 4.0),
        (0.5, 0.5, 2.0),
        (0.5, 0.5, 8.192),
        (0.518, 0.5, 4.0),
        (0.5, 0.0, 4.0),
        (0.5, 0.3, 4.0),
        (0.32, 0.5, 4.0),
        (0.8, 1.0, 4.0),
        (0.9, 0.5, 4.0),
        (1.0, 0.5, 4.0),
        (1.0, 0.0, 4.0),
    ] {
        hears_all(&gfsk(index, bt), samples_per_chip, 40.0);
    }
}

#[test]
fn gfsk_in_shared_slots() {
    for guard_chips in [0, 8, 200] {
        let mut profile = gfsk(0.5, 0.5);
        (profile.timing, profile.guard_chips, profile.slot_chips) =
            (Timing::Shared, guard_chips, 800);
        hears_all(&profile, 4.0, 40.0);
    }
}

/// With the nominal index the strong node would cancel by only 14 dB.
#[test]
fn a_weak_mote_is_heard_under_one_whose_index_is_off() {
    let mut air = Air::new(&gfsk(0.5, 0.5), 1e6, 40.0);
    for slot in 0..40 {
        let time_s = f64::from(slot) * 0.01 + 1e-3;
        for (node, index, cfo_hz, snr_db, late_s) in
            [(4, 0.518, 3e3, 46.0, 0.0), (9, 0.49, -5e3, 16.0, 3e-4)]
        {
            air.profile.modulation_index = index;
            air.send(Sent {
                node,
                time_s: time_s + late_s,
                cfo_hz,
                snr_db,
            });
        }
    }
    air.profile.modulation_index = 0.5;
    air.score().assert_perfect();
}

#[test]
fn custom_bits_of_any_length_in_either_modulation() {
    for (length, repeats) in [(64, 4), (100, 3), (251, 2), (400, 1)] {
        for mut profile in [Profile::default(), gfsk(0.5, 0.5), gfsk(0.7, 0.5)] {
            (profile.repeats, profile.max_cfo_hz) = (repeats, 3e3);
            hears_all(&with_signatures(profile, length, bit), 4.0, 40.0);
        }
    }
}

#[test]
fn custom_complex_chips_with_either_pulse() {
    let gaussian = |rng: &mut ChaCha8Rng, _, _| {
        Complex32::new(rng.random_range(-3.0..3.0), rng.random_range(-3.0..3.0))
    };
    for (pulse, samples_per_chip) in [(Pulse::Rrc, 2.0), (Pulse::Rrc, 1.7), (Pulse::Rect, 16.0)] {
        let profile = profile! { pulse, ..Profile::default() };
        hears_all(
            &with_signatures(profile, 120, gaussian),
            samples_per_chip,
            45.0,
        );
    }
}

/// A chirp that is a chip late looks like one on another carrier.
#[test]
fn zadoff_chu_sequences_are_timed_on_their_own_carrier() {
    let chirp = |_: &mut ChaCha8Rng, row: usize, n: usize| {
        Complex32::cis((-PI * ((7 * row + 3) * n * (n + 1) % 226) as f64 / 113.0) as f32)
    };
    let profile = profile! { max_cfo_hz: 500.0, ..Profile::default() };
    hears_all(&with_signatures(profile, 113, chirp), 2.0, 50.0);
}

#[test]
fn the_false_alarm_setting_holds_for_every_kind() {
    let custom = |profile| with_signatures(profile, 100, bit);
    for profile in [
        gfsk(0.5, 0.5),
        custom(gfsk(0.5, 0.5)),
        custom(profile! { max_cfo_hz: 8e3, ..Profile::default() }),
    ] {
        for kind in [Detector::RstMap, Detector::MatchedFilter] {
            let mut air = Air::new(&profile, 2.0 * profile.chip_rate, 500.0);
            (air.settings.kind, air.settings.false_alarms_per_slot) = (kind, 0.1);
            let count = air.score().false_alarms.len();
            assert!(
                (10..80).contains(&count),
                "{kind:?} raised {count} of 50 with {profile:?}"
            );
        }
    }
}

/// Holds the evenness that makes a burst `whole`. With custom signatures nothing else asks for it.
#[test]
fn one_period_of_a_signature_is_no_burst() {
    let profile = profile! { max_cfo_hz: 3e3, ..Profile::default() };
    let profile = with_signatures(profile, 100, bit);
    let mut air = Air::new(&profile, 1e6, 24.0);
    air.profile.repeats = 1;
    air.fill(2..=4, 25.0..=40.0);
    air.profile = profile;
    let score = air.score();
    assert!(!score.missed.is_empty());
    assert!(
        score.hits.is_empty() && score.false_alarms.is_empty(),
        "{score:?}"
    );
}
