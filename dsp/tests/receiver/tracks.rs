//! What remembering a neighbor gains, and what it must not cost.

use std::f32::consts::TAU;
use std::ops::Range;

use rand::Rng;
use rollcall_dsp::{Arrival, Beacon, Complex32, DetectorSettings, Profile, Receiver, SetupError};

use crate::air::{Air, Score, Sent};

/// Noise on the default profile, heard with the default settings.
fn quiet_air(slots: u32) -> Air {
    let mut air = Air::new(&Profile::default(), 1e6, f64::from(slots + 1));
    air.settings = DetectorSettings::default();
    air
}

/// A burst in the first slot, at a random time and carrier.
fn anywhere(air: &mut Air, node: u32, snr_db: f64) -> Sent {
    Sent {
        node,
        time_s: air.rng.random_range(0.01..0.75) * air.profile.slot_s(),
        cfo_hz: air.rng.random_range(-18e3..18e3),
        snr_db,
    }
}

fn send_steadily(air: &mut Air, first: Sent, slots: Range<u32>, chance: f64) {
    for slot in slots {
        if air.rng.random_bool(chance) {
            air.send(first.after(slot, &air.profile));
        }
    }
}

fn share_missed(score: &Score, counts: impl Fn(&Sent) -> bool) -> f64 {
    let missed = score.missed.iter().filter(|sent| counts(sent)).count();
    let heard = score.hits.iter().filter(|(sent, _)| counts(sent)).count();
    println!(
        "{missed} missed, {heard} heard, {} false in all",
        score.false_alarms.len()
    );
    missed as f64 / (missed + heard) as f64
}

#[test]
fn a_track_does_not_invent_the_bursts_of_a_node_that_has_left() {
    let mut air = quiet_air(700);
    for (node, snr_db) in (1..).zip([7.0, 9.0, 12.0, 20.0, 40.0, 60.0]) {
        let first = anywhere(&mut air, node, snr_db);
        send_steadily(&mut air, first, 0..200, 1.0);
    }
    let score = air.score();
    assert!((1..=6).all(|node| score.hits.iter().any(|(sent, _)| sent.node == node)));
    let left_s = 200.0 * air.profile.slot_s();
    let late: Vec<_> = score
        .false_alarms
        .iter()
        .filter(|found| found.time_s > left_s)
        .collect();
    // The setting allows half a false alarm in 500 slots, and one of significance 12 in 300 such runs.
    assert!(
        late.len() <= 2 && late.iter().all(|found| found.significance < 12.0),
        "{late:?}"
    );
}

/// A blind search misses over a third of these bursts, and a test of one known cell 0.1 %.
#[test]
fn a_steady_node_at_9_db_is_heard_in_nearly_every_slot() {
    let mut air = quiet_air(600);
    for node in 1..=4 {
        let first = anywhere(&mut air, node, 9.0);
        send_steadily(&mut air, first, 0..600, 0.4);
    }
    let settled_s = 150.0 * air.profile.slot_s();
    assert!(share_missed(&air.score(), |sent| sent.time_s > settled_s) < 0.02);
}

/// The neighbor table asks for 30, and charges each burst the log of its gap and about 1 more.
#[test]
fn a_steady_node_at_5_db_gathers_the_significance_to_enter_a_table() {
    let mut air = quiet_air(2000);
    let first = anywhere(&mut air, 21, 5.0);
    send_steadily(&mut air, first, 0..2000, 0.4);
    let (mut evidence, mut last_slot) = (0.0, 0);
    for (_, found) in air.score().hits {
        let gain = found.significance - ((found.slot - last_slot).max(1) as f64).ln() - 1.5;
        if gain > 0.0 {
            (evidence, last_slot) = (evidence + gain, found.slot);
        }
    }
    assert!(evidence > 30.0, "{evidence}");
}

/// A search with no memory hears 99 % of the bursts at 14 dB.
#[test]
fn a_node_that_starts_to_jitter_is_still_heard() {
    let mut air = quiet_air(300);
    for (node, snr_db) in (1..).zip([14.0, 14.0, 14.0, 40.0]) {
        let mut first = anywhere(&mut air, node, snr_db);
        send_steadily(&mut air, first, 0..100, 0.5);
        for slot in (100..300).step_by(2) {
            first.time_s = air.rng.random_range(0.0..air.profile.slot_s());
            air.send(first.after(slot, &air.profile));
        }
    }
    let (score, from_s) = (air.score(), 100.0 * air.profile.slot_s());
    let missed = share_missed(&score, |sent| sent.time_s > from_s);
    // A search that knows only their carriers misses 15 of these 400: message bits split its peaks.
    assert!(missed <= 15.0 / 400.0, "{missed}");
    assert!(score.false_alarms.len() <= 3);
}

/// Four nodes take a new slot phase and carrier every 20 slots.
fn missed_with_restarts(snr_db: f64) -> f64 {
    let mut air = quiet_air(400);
    for (node, life) in (1..=4).flat_map(|node| (0..20).map(move |life| (node, life))) {
        let first = anywhere(&mut air, node, snr_db);
        send_steadily(&mut air, first, 20 * life..20 * (life + 1), 0.4);
    }
    share_missed(&air.score(), |_| true)
}

#[test]
fn a_strong_node_that_restarts_loses_no_burst() {
    assert_eq!(missed_with_restarts(25.0), 0.0);
}

/// A search with no memory hears 99 % of the bursts at 14 dB.
#[test]
fn a_weak_node_that_restarts_is_still_heard() {
    assert!(missed_with_restarts(14.0) <= 0.02);
}

/// Adds a burst through an amplifier with a cubic term, a carrier leak, a ramp and an echo.
fn send_flawed(air: &mut Air, sent: Sent) {
    let (rate, profile) = (air.input.sample_rate, &air.profile);
    let chip = rate / profile.chip_rate;
    let first = (sent.time_s * rate - 16.0 * chip) as usize;
    let start = sent.time_s * rate - first as f64;
    let mut clean = vec![Complex32::ZERO; (f64::from(profile.burst_chips() + 32) * chip) as usize];
    let arrival = Arrival::new(start / rate, 0.0, Complex32::ONE);
    Beacon::new(profile, sent.node)
        .unwrap()
        .add_to(&mut clean, rate, &arrival);
    let power = 10f64.powf(sent.snr_db / 10.0) / (f64::from(profile.period_chips()) * chip);
    let gain = Complex32::from_polar(power.sqrt() as f32, air.rng.random_range(0.0..TAU));
    for (n, x) in clean.into_iter().enumerate() {
        let chips = (n as f64 - start) / chip;
        let ramp = (chips / 5.0)
            .min(f64::from(profile.burst_chips()) + 1.0 - chips)
            .clamp(0.0, 1.0);
        let amplified = (x + 0.05) * (1.0 - Complex32::new(0.1, 0.03) * x.norm_sqr());
        let carrier = Complex32::cis(TAU * (sent.cfo_hz * n as f64 / rate) as f32);
        let radiated = gain * carrier * amplified * ramp as f32;
        air.samples[first + n] += radiated;
        air.samples[first + n + 5] += radiated * Complex32::new(0.1, 0.25);
    }
    air.sent.push(sent);
}

/// Holds `share_of_cubic`, without which every code on the strong one's carrier stays in doubt.
#[test]
fn a_weak_node_that_always_overlaps_a_strong_flawed_one_is_not_swallowed() {
    for (late_chips, apart_hz) in [(40.3, 7e3), (3.0, 300.0), (0.0, 0.0)] {
        // Four samples a chip hold the cubic's whole spectrum.
        let mut air = Air::new(&Profile::default(), 2e6, 151.0);
        air.settings = DetectorSettings::default();
        let strong = Sent {
            node: 4,
            time_s: 1.1e-3,
            cfo_hz: 2e3,
            snr_db: 50.0,
        };
        for slot in 0..150 {
            let strong = strong.after(slot, &air.profile);
            send_flawed(&mut air, strong);
            air.send(Sent {
                node: 17,
                time_s: strong.time_s + late_chips / air.profile.chip_rate,
                cfo_hz: strong.cfo_hz + apart_hz,
                snr_db: 16.0,
            });
        }
        let (score, settled_s) = (air.score(), 50.0 * air.profile.slot_s());
        let missed = share_missed(&score, |sent| sent.node == 17 && sent.time_s > settled_s);
        assert!(missed <= 0.02, "{late_chips} chips and {apart_hz} Hz apart");
        assert!(score.false_alarms.len() <= 2, "{:?}", score.false_alarms);
    }
}

/// A recording that is played in a loop brings each peak of its noise back to the same cell.
#[test]
fn noise_in_a_loop_is_not_tracked() {
    let noise = quiet_air(40).samples;
    let (mut air, slot) = (quiet_air(150), 5000);
    let mut rest = &noise[..];
    let counts = [1, 1, 2, 2, 3, 4, 5, 8, 12].map(|slots| {
        let stretch = rest.split_off(..slots * slot).unwrap();
        air.samples
            .iter_mut()
            .zip(stretch.iter().cycle())
            .for_each(|(x, looped)| *x = *looped);
        (slots, air.score().false_alarms.len())
    });
    assert!(
        counts.iter().all(|&(_, found)| found <= 1),
        "slots in the loop, and detections: {counts:?}"
    );
}

#[test]
fn a_search_effort_out_of_range_is_refused() {
    let validate = |effort| {
        let mut settings = DetectorSettings::default();
        settings.search_effort = effort;
        Receiver::validate(&Profile::default(), None, &settings)
    };
    for effort in [0.0, -1.0, 0.0099, 100.1, f64::INFINITY, f64::NAN] {
        let error = validate(effort).unwrap_err();
        assert!(matches!(error, SetupError::SearchEffort(_)));
        assert!(error.to_string().contains("search_effort"));
    }
    assert_eq!([0.01, 100.0].map(validate), [Ok(()), Ok(())]);
}

#[test]
fn a_loud_newcomer_is_heard_at_once_at_any_search_effort() {
    let mut air = quiet_air(32);
    for node in 1..=32 {
        let burst = anywhere(&mut air, node, 25.0).after(node - 1, &air.profile);
        air.send(burst);
    }
    for effort in [0.01, 100.0] {
        air.settings.search_effort = effort;
        assert!(air.score().missed.is_empty(), "at an effort of {effort}");
    }
}

#[test]
fn the_false_alarm_rate_holds_at_any_search_effort() {
    let mut air = quiet_air(200);
    for node in 1..=32 {
        let burst = anywhere(&mut air, node, 25.0).after(6 * node, &air.profile);
        air.send(burst);
    }
    let slots = [0.01, 0.1, 1.0, 16.0].map(|effort| {
        air.settings.search_effort = effort;
        (
            effort,
            air.score()
                .false_alarms
                .iter()
                .map(|found| found.slot)
                .collect::<Vec<_>>(),
        )
    });
    // The setting allows 0.2 in each run.
    assert!(
        slots.iter().all(|(_, slots)| slots.len() <= 2),
        "efforts, and slots with false alarms: {slots:?}"
    );
}
