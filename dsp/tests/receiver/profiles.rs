//! Colliding bursts, 30 dB apart and with random messages, on every kind of profile.

use rollcall_dsp::{CodeFamily, Profile, Pulse, Timing};

use crate::air::Air;

#[track_caller]
fn hears_all(profile: Profile, samples_per_chip: f64, slots: f64) {
    let mut air = Air::new(&profile, samples_per_chip * profile.chip_rate, slots);
    air.fill((1..=profile.nodes).rev().take(6), 20.0..=50.0);
    println!("{profile:?} at {samples_per_chip} samples a chip");
    air.score().assert_perfect();
}

fn shared(guard_chips: u32) -> Profile {
    profile! {
        timing: Timing::Shared,
        guard_chips,
        slot_chips: 800,
        ..Profile::default()
    }
}

#[test]
fn gold_codes_of_every_degree() {
    for (degree, slots) in [
        (5, 40.0),
        (6, 30.0),
        (7, 20.0),
        (9, 6.0),
        (10, 4.0),
        (11, 3.0),
    ] {
        let max_cfo_hz = 4e5 / f64::from(1 << degree);
        hears_all(
            profile! {
                degree,
                nodes: 20,
                slot_chips: 12 << degree,
                max_cfo_hz,
                ..Profile::default()
            },
            2.0,
            slots,
        );
    }
}

#[test]
fn kasami_codes_of_every_degree() {
    for degree in [4, 6, 8, 10] {
        let (code, nodes) = (CodeFamily::Kasami, (1 << (degree / 2)) - 1);
        hears_all(
            profile! {
                code,
                degree,
                nodes,
                slot_chips: 24 << degree,
                max_cfo_hz: 1e3,
                ..Profile::default()
            },
            2.0,
            8.0,
        );
    }
}

#[test]
fn gps_codes() {
    let profile = profile! {
        code: CodeFamily::GpsCa,
        pulse: Pulse::Rect,
        slot_chips: 9000,
        max_cfo_hz: 500.0,
        ..Profile::default()
    };
    hears_all(profile, 3.91, 4.0);
}

#[test]
fn aligned_m_sequences() {
    for (degree, nodes, pulse, samples_per_chip) in [
        (4, 8, Pulse::Rect, 1.0),
        (4, 8, Pulse::Rrc, 2.0),
        (8, 200, Pulse::Rect, 1.0),
    ] {
        let (code, slot_chips) = (CodeFamily::MSequence, (1 << degree) - 1);
        hears_all(
            profile! {
                code,
                degree,
                nodes,
                pulse,
                repeats: 1,
                slot_chips,
                max_cfo_hz: 0.0,
                ..shared(0)
            },
            samples_per_chip,
            300.0,
        );
    }
}

#[test]
fn shared_slots_with_any_guard() {
    for guard_chips in [0, 8, 250] {
        hears_all(shared(guard_chips), 2.0, 60.0);
    }
}

#[test]
fn any_number_of_repeats() {
    for repeats in [1, 2, 3, 12] {
        hears_all(
            profile! {
                repeats,
                slot_chips: 500 * repeats,
                ..Profile::default()
            },
            2.0,
            15.0,
        );
    }
}

#[test]
fn any_sample_rate_with_either_pulse() {
    for pulse in [Pulse::Rrc, Pulse::Rect] {
        for samples_per_chip in [1.3, 2.0, 4.096, 20.0] {
            hears_all(
                profile! {
                    pulse,
                    ..Profile::default()
                },
                samples_per_chip,
                8.0,
            );
        }
    }
    hears_all(Profile::default(), 1.0, 8.0);
}

#[test]
fn carriers_further_off_than_the_chip_filter_is_wide() {
    hears_all(
        profile! {
            chip_rate: 25e3,
            ..Profile::default()
        },
        5.0,
        5.0,
    );
}
