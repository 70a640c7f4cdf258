//! How well the receiver does, against bounds and against its own classical stage.

use std::f64::consts::TAU;

use rollcall_dsp::{Arrival, Beacon, Detector, Profile, Timing};

use crate::air::{Air, Sent};

fn testbed() -> Profile {
    profile! {
        repeats: 1,
        slot_chips: 160,
        timing: Timing::Shared,
        guard_chips: 8,
        max_cfo_hz: 2e3,
        ..Profile::default()
    }
}

#[test]
fn delay_and_carrier_come_near_the_cramer_rao_bound() {
    let mut air = Air::new(&testbed(), 1e6, 600.0);
    for slot in 0..600 {
        let time_s = (f64::from(slot) * 160.0 + 1.0 + f64::from(slot) / 100.0) / 500e3;
        air.send(Sent {
            node: 11,
            time_s,
            cfo_hz: 700.0,
            snr_db: 30.0,
        });
    }
    let score = air.score();
    score.assert_perfect();
    // The root raised cosine's RMS bandwidth is 0.2987 of the chip rate.
    let delay_bound_chips = 1.0 / (TAU * 0.2987 * 2000f64.sqrt());
    let carrier_bound_hz = (6.0f64 / 1000.0).sqrt() / (TAU * 254e-6);
    assert!(
        score.rms(|sent, found| (sent.time_s - found.time_s) * 500e3) < 1.2 * delay_bound_chips
    );
    assert!(score.rms(|sent, found| sent.cfo_hz - found.cfo_hz) < 1.2 * carrier_bound_hz);
    assert!(score.rms(|sent, found| sent.snr_db - found.snr_db) < 0.3);
    for (slot, (_, found)) in (0..).zip(&score.hits) {
        assert_eq!(found.slot, slot);
        assert!((found.delay_chips - 1.0 - slot as f64 / 100.0).abs() < 0.1);
    }
}

#[test]
fn the_bank_loses_what_a_strong_burst_covers_and_rst_map_does_not() {
    let mut air = Air::new(&testbed(), 1e6, 100.0);
    for slot in 0..100 {
        let time_s = (f64::from(slot) * 160.0 + 4.0) / 500e3;
        air.send(Sent {
            node: 1,
            time_s,
            cfo_hz: 700.0,
            snr_db: 70.0,
        });
        air.send(Sent {
            node: 2,
            time_s,
            cfo_hz: -200.0,
            snr_db: 20.0,
        });
    }
    air.score().assert_perfect();
    air.settings.kind = Detector::MatchedFilter;
    let bank = air.score();
    assert_eq!((bank.hits.len(), bank.false_alarms.len()), (100, 0));
    assert!(bank.missed.iter().all(|sent| sent.node == 2));
}

#[test]
fn sixteen_equal_bursts_in_one_slot_are_told_apart() {
    let mut air = Air::new(&testbed(), 1e6, 100.0);
    for slot in (0..100).step_by(5) {
        for node in 1..=16 {
            let time_s = (f64::from(slot) * 160.0 + f64::from(node) * 0.39) / 500e3;
            air.send(Sent {
                node,
                time_s,
                cfo_hz: f64::from(node * 7 % 20) * 200.0 - 2e3,
                snr_db: 35.0,
            });
        }
    }
    air.score().assert_perfect();
}

/// Holds `unconfirmed` in pruning, and the raised `cancel_threshold` where the noise is raised.
#[test]
fn bursts_of_loud_noise_raise_no_more_false_alarms() {
    for (profile, slots) in [(testbed(), 2000.0), (Profile::default(), 100.0)] {
        let mut air = Air::new(&profile, 1e6, slots);
        air.settings.false_alarms_per_slot = 1e-3;
        air.samples
            .chunks_mut(1700)
            .step_by(2)
            .flatten()
            .for_each(|x| *x *= 30.0);
        let count = air.score().false_alarms.len();
        assert!(
            count as f64 <= 3.0 + 3e-3 * slots,
            "{count} in {slots} slots"
        );
    }
}

#[test]
fn a_known_neighbor_that_fades_is_still_heard_when_blocks_are_thinned() {
    let heard = |kind: Detector, thinned: bool| {
        let mut air = Air::new(&Profile::default(), 1e6, 260.0);
        (air.settings.kind, air.settings.false_alarms_per_slot) = (kind, 1e-3);
        for slot in 0..259 {
            let snr_db = if slot < 5 { 30.0 } else { 11.0 };
            air.send(Sent {
                node: 6,
                time_s: f64::from(slot) * 5.013e-3 + 1e-4,
                cfo_hz: 9e3,
                snr_db,
            });
        }
        let mut stages = air.receiver().into_stages();
        stages.sync.push(&air.samples);
        stages.sync.finish();
        let reports: Vec<_> = std::iter::from_fn(|| stages.sync.poll_block())
            .map(|mut block| {
                if thinned {
                    block.thin();
                }
                stages.despread.process(&mut block);
                stages.bank.process(&mut block);
                stages.rst_map.process(&mut block)
            })
            .collect();
        air.score_of(&reports)
            .hits
            .iter()
            .filter(|(sent, _)| sent.time_s > 0.3)
            .count()
    };
    let (known, thinned) = (
        heard(Detector::RstMap, false),
        heard(Detector::RstMap, true),
    );
    // The bank has no memory, so to it every burst is a newcomer's.
    let unknown = heard(Detector::MatchedFilter, false);
    assert!(
        known > unknown + 20 && thinned + 10 >= known,
        "{unknown}, {known} and {thinned} of 199"
    );
}

#[test]
fn the_number_of_neighbors_is_estimated() {
    let mut air = Air::new(&Profile::default(), 1e6, 30.0);
    air.fill(5..=13, 18.0..=40.0);
    assert_eq!(air.reports(9999).last().unwrap().estimated_neighbors, 9);
}

#[test]
fn both_detectors_raise_false_alarms_at_the_rate_asked_for() {
    for kind in [Detector::RstMap, Detector::MatchedFilter] {
        for (profile, slots, per_slot) in
            [(testbed(), 5000.0, 0.02), (Profile::default(), 1000.0, 0.1)]
        {
            let mut air = Air::new(&profile, 1e6, slots);
            (air.settings.kind, air.settings.false_alarms_per_slot) = (kind, per_slot);
            let count = air.score().false_alarms.len();
            assert!((33..300).contains(&count), "{kind:?} raised {count} of 100");
        }
    }
}

/// Holds the doubt of what is `repeating` anywhere in the band.
#[test]
fn beacons_at_twice_the_chip_rate_are_no_other_nodes() {
    let mut air = Air::new(&Profile::default(), 1e6, 100.0);
    air.fill(1..=32, 30.0..=54.0);
    air.profile.chip_rate /= 2.0;
    let false_alarms = air.score().false_alarms;
    assert!(false_alarms.is_empty(), "{false_alarms:?}");
}

/// Holds `FAINT_RESIDUAL_MARGIN`: a fit explains a part of such a beacon, and leaves more.
#[test]
fn a_beacon_at_half_the_chip_rate_is_no_other_node() {
    let mut profile = Profile::default();
    profile.chip_rate /= 2.0;
    for node in 1..=32 {
        let mut air = Air::new(&profile, 1e6, 20.0);
        air.settings = Default::default();
        air.rng.set_stream(node.into());
        air.fill([node], 32.0..=36.0);
        air.profile.chip_rate *= 2.0;
        let false_alarms = air.score().false_alarms;
        assert!(false_alarms.len() <= 1, "{node}: {false_alarms:?}");
    }
}

#[test]
fn a_level_is_against_the_receivers_own_floor_under_a_packet_that_fills_whole_blocks() {
    let mut air = Air::new(&Profile::default(), 1e6, 80.0);
    air.samples[150_000..300_000]
        .iter_mut()
        .for_each(|x| *x *= 4.0);
    air.fill(1..=4, 40.0..=40.0);
    let reports = air.reports(10_000);
    let score = air.score_of(&reports);
    score.assert_perfect();
    assert!(score.rms(|sent, found| sent.snr_db - found.snr_db) < 0.5);
    let covered = reports
        .iter()
        .find(|report| report.span_s.contains(&0.22))
        .unwrap();
    assert!((covered.occupancy.unwrap().loss_db - 12.0).abs() < 0.5);
}

#[test]
fn a_payload_whose_beacon_fell_in_a_gap_does_not_count_as_occupancy() {
    let profile = profile!(acknowledge: true, ..Profile::default());
    let mut air = Air::new(&profile, 1e6, 2.0);
    let mut beacon = Beacon::new(&profile, 3).unwrap();
    beacon.set_payload(Some(0x1234));
    let beacon_s = f64::from(profile.repeats * profile.period_chips()) / profile.chip_rate;
    let arrival = Arrival::new(-beacon_s, 0.0, 10.0.into());
    beacon.add_to(&mut air.samples, 1e6, &arrival);
    let occupancy = air.reports(10_000)[0].occupancy.unwrap();
    assert!(occupancy.share < 0.01, "{occupancy:?}");
}
