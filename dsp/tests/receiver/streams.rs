//! Streams as they really come: cut anywhere, short, off centre, with holes.

use rollcall_dsp::stages::SetEstimator;
use rollcall_dsp::{CodeFamily, Complex32, Profile, Pulse, Report, Timing};

use crate::air::{Air, Sent};

fn busy_air(sample_rate: f64, offset_hz: f64) -> Air {
    let mut air = Air::new(&Profile::default(), sample_rate, 20.0);
    air.input.offset_hz = offset_hz;
    air.fill(1..=8, 18.0..=50.0);
    air
}

#[test]
fn results_do_not_depend_on_how_the_stream_is_cut() {
    let air = busy_air(2.048e6, -300e3);
    let whole = air.reports(usize::MAX);
    air.score_of(&whole).assert_perfect();
    for piece in [1, 997, 65_536] {
        assert_eq!(air.reports(piece), whole);
    }
}

/// Strong nodes with echoes to learn, faint ones that only a track hears, and some that come late.
fn tracked_air() -> Air {
    let mut air = Air::new(&Profile::default(), 1e6, 200.0);
    air.settings.false_alarms_per_slot = 1e-2;
    let paths = [(0.0, Complex32::ONE), (1.4, Complex32::new(0.2, -0.3))];
    for (node, snr_db) in (1..).zip([50.0, 8.0, 35.0, 7.0, 20.0, 10.0]) {
        let first = Sent {
            node,
            time_s: 7e-4 * f64::from(node),
            cfo_hz: 5e3 * f64::from(node) - 17e3,
            snr_db,
        };
        for slot in (10 * node..198).filter(|slot| slot % 7 != node) {
            air.send_over(first.after(slot, &air.profile), &paths);
        }
    }
    air
}

#[test]
fn tracks_do_not_depend_on_how_the_stream_is_cut() {
    let air = tracked_air();
    let whole = air.reports(usize::MAX);
    assert!(
        air.score_of(&whole)
            .hits
            .iter()
            .any(|(sent, _)| sent.snr_db < 9.0)
    );
    assert!(
        whole
            .iter()
            .flat_map(Report::channels)
            .any(|link| link.taps.len() > 1)
    );
    for piece in [61, 40_009] {
        assert!(air.reports(piece) == whole, "in pieces of {piece}");
    }
}

#[test]
fn tracks_do_not_depend_on_the_blocks_in_flight_or_on_who_searches_them() {
    let air = tracked_air();
    let expected = air.reports(usize::MAX);
    assert!(expected.len() > 3 * SetEstimator::MAX_IN_FLIGHT);
    for most in [2, 5, SetEstimator::MAX_IN_FLIGHT] {
        let mut stages = air.receiver().into_stages();
        let mut searchers = [(); 3].map(|()| stages.rst_map.searcher());
        stages.sync.push(&air.samples);
        stages.sync.finish();
        let mut reports = Vec::new();
        loop {
            let mut in_flight: Vec<_> = std::iter::from_fn(|| stages.sync.poll_block())
                .take(most)
                .collect();
            if in_flight.is_empty() {
                break;
            }
            for block in &mut in_flight {
                stages.despread.process(block);
                stages.bank.process(block);
                stages.rst_map.brief(block);
            }
            for (turn, block) in in_flight.iter_mut().rev().enumerate() {
                searchers[turn % 3].process(block);
            }
            for mut block in in_flight {
                reports.push(stages.rst_map.report(&mut block));
                stages.sync.recycle(block);
            }
        }
        assert!(reports == expected, "with {most} in flight");
    }
}

#[test]
fn results_do_not_depend_on_the_scale() {
    let floor_dbfs = busy_air(1e6, 0.0).reports(9999)[0].noise_dbfs;
    // Unit noise at two samples a chip puts half its power in one chip rate.
    assert!((floor_dbfs + 3.01).abs() < 0.2, "{floor_dbfs}");
    for scale in [3e-25f32, 7e-4, 32767.0, 5e25] {
        let mut air = busy_air(1e6, 0.0);
        air.samples.iter_mut().for_each(|x| *x *= scale);
        let reports = air.reports(9999);
        air.score_of(&reports).assert_perfect();
        assert!(
            (reports[0].noise_dbfs - floor_dbfs - 20.0 * f64::from(scale).log10()).abs() < 0.01
        );
    }
}

#[test]
fn real_samples_with_the_channel_at_an_offset() {
    let mut air = busy_air(4e6, 1e6);
    air.input.real = true;
    air.samples.iter_mut().for_each(|x| x.im = 0.0);
    air.score().assert_perfect();
}

#[test]
fn a_recording_barely_longer_than_one_burst_yields_it() {
    for (sample_rate, snr_db) in [(1e6, 16.0), (1e6, 60.0), (2.4e6, 25.0)] {
        let mut air = Air::new(&Profile::default(), sample_rate, 512.0 / 2500.0);
        air.send(Sent {
            node: 30,
            time_s: 3e-6,
            cfo_hz: -17e3,
            snr_db,
        });
        air.score().assert_perfect();
    }
}

#[test]
fn a_burst_is_reported_once_wherever_a_block_ends() {
    let boundary_s = busy_air(1e6, 0.0).reports(9999)[0].span_s.end;
    for chips_early in [
        -300.0, -1.0, -0.01, 0.0, 0.01, 1.0, 127.0, 254.0, 508.0, 640.0,
    ] {
        let mut air = Air::new(&Profile::default(), 1e6, 8.0);
        let time_s = boundary_s - chips_early / 500e3;
        air.send(Sent {
            node: 3,
            time_s,
            cfo_hz: 4e3,
            snr_db: 16.0,
        });
        air.send(Sent {
            node: 4,
            time_s: time_s - 9e-4,
            cfo_hz: -9e3,
            snr_db: 60.0,
        });
        air.send(Sent {
            node: 5,
            time_s: time_s + 9e-4,
            cfo_hz: 15e3,
            snr_db: 60.0,
        });
        air.score().assert_perfect();
    }
}

#[test]
fn time_runs_on_across_a_gap() {
    let mut air = busy_air(2.048e6, 0.0);
    let (gap, gap_s) = (50_000..90_001, 50_000.0 / 2.048e6..90_001.0 / 2.048e6);
    let mut receiver = air.receiver();
    let mut reports = receiver.push(&air.samples[..gap.start]);
    reports.extend(receiver.skip(gap.len() as u64));
    reports.extend(receiver.push(&air.samples[gap.end..]));
    reports.extend(receiver.finish());

    let listened_s: f64 = reports
        .iter()
        .map(|report| report.span_s.end - report.span_s.start)
        .sum();
    assert!((listened_s - (0.1 - (gap_s.end - gap_s.start))).abs() < 1e-9);
    let clear = |time_s: f64| time_s < gap_s.start - 1.1e-3 || time_s > gap_s.end;
    air.sent.retain(|sent| clear(sent.time_s));
    reports
        .iter_mut()
        .for_each(|report| report.detections.retain(|found| clear(found.time_s)));
    air.score_of(&reports).assert_perfect();
}

#[test]
fn a_burst_that_a_gap_cuts_keeps_its_true_start() {
    let profile = Profile::default();
    let (heard, lost, stretches) = (4000u32, 2000u32, 40);
    for snr_db in [22.0, 30.0, 50.0] {
        for periods_lost in [0.6, 1.0, 1.4, 1.7, 2.2] {
            let mut air = Air::new(&profile, 1e6, 0.24 / profile.slot_s());
            let cut_s = periods_lost * profile.burst_s() / f64::from(profile.repeats);
            for stretch in 0..stretches {
                let begins_s = f64::from(stretch * (heard + lost)) / 1e6;
                let ends_s = begins_s + f64::from(heard) / 1e6;
                for (node, time_s) in [
                    (3, begins_s - cut_s),
                    (4, ends_s + cut_s - profile.burst_s()),
                ] {
                    air.send(Sent {
                        node,
                        time_s,
                        cfo_hz: 4e3,
                        snr_db,
                    });
                }
            }
            let mut receiver = air.receiver();
            let mut reports = Vec::new();
            for stretch in air.samples.chunks((heard + lost) as usize) {
                reports.extend(receiver.push(&stretch[..heard as usize]));
                reports.extend(receiver.skip(lost.into()));
            }
            let score = air.score_of(&reports);
            let case = format!("{periods_lost} periods lost at {snr_db} dB: {score:?}");
            assert!(score.false_alarms.is_empty(), "{case}");
            // Half a burst is too little to report.
            assert_eq!(score.missed.is_empty(), periods_lost < 2.0, "{case}");
        }
    }
}

#[test]
fn listening_one_slot_at_a_time_between_our_own_costs_no_accuracy() {
    let shared = profile! {
        repeats: 1,
        timing: Timing::Shared,
        ..Profile::default()
    };
    let aligned = profile! {
        code: CodeFamily::MSequence,
        degree: 4,
        nodes: 8,
        pulse: Pulse::Rect,
        slot_chips: 15,
        max_cfo_hz: 0.0,
        ..shared.clone()
    };
    let guarded = profile! {
        slot_chips: 160,
        guard_chips: 8,
        max_cfo_hz: 2e3,
        ..shared
    };
    for (profile, samples_per_chip) in [(aligned, 1), (guarded, 2)] {
        let mut air = Air::new(
            &profile,
            f64::from(samples_per_chip) * profile.chip_rate,
            4000.0,
        );
        air.settings.false_alarms_per_slot = 1e-3;
        air.fill(1..=6, 19.0..=50.0);
        let mut receiver = air.receiver();
        let mut reports = Vec::new();
        let slot = (profile.slot_chips * samples_per_chip) as usize;
        for pair in air.samples.chunks(2 * slot) {
            reports.extend(receiver.push(&pair[..slot]));
            reports.extend(receiver.skip(slot as u64));
        }
        air.sent
            .retain(|sent| ((sent.time_s / profile.slot_s() + 0.01) as u32).is_multiple_of(2));
        let score = air.score_of(&reports);
        let (missed, false_alarms) = (score.missed.len(), score.false_alarms.len());
        assert!(
            missed <= 6 && false_alarms <= 6,
            "{missed} missed and {false_alarms} false in 2000 slots of {profile:?}"
        );
    }
}

#[test]
fn a_dc_spike_and_spurs_hide_nothing() {
    let mut air = busy_air(1e6, 0.0);
    for (n, x) in air.samples.iter_mut().enumerate() {
        let tone = |cycles: f64| {
            Complex32::cis((std::f64::consts::TAU * (cycles * n as f64).fract()) as f32)
        };
        *x += Complex32::new(40.0, -25.0) + 10.0 * tone(0.113_4) + tone(-0.021);
    }
    air.score().assert_perfect();
}

#[test]
fn beacons_looped_without_a_gap_are_neither_spurs_nor_other_nodes() {
    let profile = profile! {
        slot_chips: 508,
        ..Profile::default()
    };
    let mut air = Air::new(&profile, 1e6, 101.0);
    for slot in 0..100 {
        for (node, phase, cfo_hz, snr_db) in [
            (2, 0.1, 0.0, 50.0),
            (9, 0.45, 7e3, 35.0),
            (20, 0.8, -3e3, 20.0),
        ] {
            air.send(Sent {
                node,
                time_s: (f64::from(slot) + phase) * profile.slot_s(),
                cfo_hz,
                snr_db,
            });
        }
    }
    air.score().assert_perfect();
}

#[test]
fn silence_and_nonsense_yield_nothing() {
    for value in [0.0, 1.0, f32::NAN, f32::INFINITY, f32::MAX, 1e36, 1e-44] {
        for (sample_rate, slots) in [(1e6, 0.0), (1e6, 0.01), (1e6, 9.0), (1.1e6, 9.0)] {
            let mut air = Air::new(&Profile::default(), sample_rate, slots);
            air.samples.fill(Complex32::new(value, value));
            let quiet =
                |report: &Report| report.detections.is_empty() && report.noise_dbfs.is_finite();
            assert!(
                air.reports(5000).iter().all(quiet),
                "{value} at {sample_rate}"
            );
        }
    }
}
