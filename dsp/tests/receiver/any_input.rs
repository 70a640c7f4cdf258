//! No valid profile, and no order of calls, makes the receiver panic or talk nonsense.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use rollcall_dsp::{
    CodeFamily, Complex32, Detector, Modulation, Profile, Pulse, Signatures, Timing,
};

use crate::air::{Air, Sent};

fn plain_profiles() -> impl Strategy<Value = Profile> {
    use CodeFamily::{Gold, Kasami, MSequence};
    let code = select(vec![
        (Gold, 5),
        (Gold, 7),
        (Kasami, 4),
        (Kasami, 6),
        (MSequence, 4),
        (MSequence, 6),
    ]);
    let shape = (
        select(vec![Pulse::Rrc, Pulse::Rect]),
        select(vec![0.0, 0.25, 1.0]),
        select(vec![1, 2, 5, 20]),
    );
    let slots = (
        any::<bool>(),
        select(vec![0, 1, 40, 3000]),
        select(vec![0, 1, 500, 4_000_000_000]),
    );
    let rates = (
        select(vec![1.0, 33_333.3, 1e9]),
        select(vec![0.0, 1e-9, 0.02, 0.4]),
        0.0..=1.0,
    );
    (code, shape, slots, rates).prop_map(
        |(
            (code, degree),
            (pulse, rolloff, repeats),
            (shared, guard, idle),
            (chip_rate, cfo, filled),
        )| {
            let timing = if shared || code == MSequence {
                Timing::Shared
            } else {
                Timing::Free
            };
            let guard_chips = if shared && code != MSequence {
                guard
            } else {
                0
            };
            let max_cfo_hz = cfo * chip_rate;
            let mut profile = profile! {
                code,
                degree,
                chip_rate,
                pulse,
                rolloff,
                repeats,
                timing,
                guard_chips,
                max_cfo_hz,
                ..Profile::default()
            };
            profile.nodes = 1 + (filled * f64::from(profile.largest_id() - 1)) as u32;
            profile.slot_chips = profile.burst_chips() + guard_chips + idle;
            profile
        },
    )
}

/// Half of them have GFSK, custom signatures or payloads, or several of these.
fn profiles() -> impl Strategy<Value = Profile> {
    let gfsk = prop::option::weighted(
        0.25,
        (select(vec![0.25, 0.5, 1.0]), select(vec![0.0, 0.3, 1.0])),
    );
    let row = |length| prop::collection::vec((-1.0..1.0_f32, -1.0..1.0_f32), length);
    let rows = select(vec![2_usize, 13, 64])
        .prop_flat_map(move |length| prop::collection::vec(row(length), 1..4));
    let additions = (
        gfsk,
        prop::option::weighted(0.25, rows),
        prop::bool::weighted(0.25),
    );
    (plain_profiles(), additions).prop_filter_map(
        "an invalid profile",
        |(mut profile, (gfsk, rows, acknowledge))| {
            let idle_chips = profile.slot_chips - profile.burst_chips();
            if let Some((index, bt)) = gfsk {
                (profile.modulation, profile.modulation_index, profile.bt) =
                    (Modulation::Gfsk, index, bt);
            }
            if let Some(rows) = rows {
                let chip = |&(re, im): &(f32, f32)| {
                    gfsk.map_or(Complex32::new(re, im), |_| re.signum().into())
                };
                let signatures = Signatures::from_rows(
                    rows.iter().map(|row| Vec::from_iter(row.iter().map(chip))),
                )
                .ok()?;
                (profile.code, profile.nodes) = (CodeFamily::Custom, signatures.count() as u32);
                profile.signatures = Some(signatures);
            }
            profile.acknowledge = acknowledge;
            profile.slot_chips = profile.burst_chips().checked_add(idle_chips)?;
            profile.validate().is_ok().then_some(profile)
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn reports_are_always_well_formed(
        profile in profiles(),
        samples_per_chip in select(vec![1.0, 1.01, 2.0, 3.7, 12.0]),
        (real, offset, bank) in (any::<bool>(), select(vec![0.0, 0.0, 0.2, -0.5]), any::<bool>()),
        (noise, snr_db) in (select(vec![0.0, 1.0, 1.0]), select(vec![10.0, 40.0, 150.0])),
        spike in select(vec![0.0, f32::NAN, 1e9, -3e38]),
        calls in prop::collection::vec((select(vec![0, 1, 17, 300, 20_000]), select(vec![0, 0, 1, 999, u64::MAX]), select(vec![0.0, -0.37, 1.8e9, -1e300])), 1..6),
    ) {
        let chips = 3.0 * f64::from(profile.burst_chips());
        let mut air = Air::new(&profile, samples_per_chip * profile.chip_rate, chips / f64::from(profile.slot_chips));
        (air.input.real, air.input.offset_hz) = (real, offset * air.input.sample_rate);
        air.settings.kind = if bank { Detector::MatchedFilter } else { Detector::RstMap };
        air.samples.iter_mut().for_each(|x| *x *= noise);
        for (node, bursts) in [(1, 0.0), (profile.nodes, 0.4), (profile.largest_id(), 2.5)] {
            air.send(Sent { node, time_s: bursts * profile.burst_s(), cfo_hz: 0.0, snr_db });
        }
        let middle = air.samples.len() / 2;
        air.samples[middle] += Complex32::from(spike);

        let mut stages = air.receiver().into_stages();
        let mut rest = &air.samples[..];
        for (length, skipped, origin_s) in calls {
            let (now, later) = rest.split_at(length.min(rest.len()));
            stages.sync.push(now);
            stages.sync.skip(skipped);
            stages.sync.set_slot_origin(origin_s);
            rest = later;
        }
        stages.sync.push(rest);
        stages.sync.finish();
        while let Some(mut block) = stages.sync.poll_block() {
            stages.despread.process(&mut block);
            stages.bank.process(&mut block);
            let report = stages.rst_map.process(&mut block);
            prop_assert!(report.noise_dbfs.is_finite() && report.span_s.start <= report.span_s.end, "{report:?}");
            prop_assert!(report.estimated_neighbors <= profile.nodes);
            for found in report.detections {
                let values = [found.time_s, found.delay_chips, found.cfo_hz, found.snr_db, found.significance];
                prop_assert!(values.iter().all(|value| value.is_finite()), "{found:?}");
                prop_assert!((0.0..=1.0).contains(&found.probability) && (1..=profile.nodes).contains(&found.node), "{found:?}");
            }
        }
    }
}
