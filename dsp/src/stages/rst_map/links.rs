//! Refits a block's bursts with their tracks' latest waveforms, and updates those waveforms from the bursts.

use super::evidence::may_be_product;
use crate::block::active_set::ActiveSet;
use crate::block::{Expectation, Measurement};
use crate::fit::Fitter;
use crate::plan::Plan;
use crate::residual::Residual;
use crate::sic::Canceller;
use crate::tracks::{Link, Tracks};

/// Refits the members whose track's waveform has changed since the block's prediction. Returns whether there
/// were any.
pub(super) fn catch_up(
    plan: &Plan,
    canceller: &mut Canceller,
    residual: &mut Residual,
    active: &mut ActiveSet,
    tracks: &mut Tracks,
) -> bool {
    let (mut next, mut changed) = (0, false);
    active.sort_strongest_first();
    while let Some(member) = active.members.get(next) {
        let (index, burst) = (next, &member.burst);
        next += 1;
        let is_raised = residual.levels.excess(plan, burst.geometry.span(plan)) > 0.0;
        // Taps fitted to this burst are more recent than the track's.
        if burst.learnt.is_some() && (!is_raised || burst.own_parameters > 0) {
            continue;
        }
        let track = tracks.owner(plan, burst.code, &burst.geometry, member.score);
        let Some(track) = track.filter(|track| {
            track
                .link
                .waveform()
                .is_some_and(|learnt| !learnt.is_moving)
                && !burst.is_drawn_with(track.link.waveform())
        }) else {
            continue;
        };
        changed |= canceller.remove_paths(residual, active, index);
        changed |= canceller.redraw(residual, active, index, track.link.waveform());
    }
    changed
}

/// Learns from a burst that is surely its track's. `all` are the block's measurements.
pub(super) fn learn(
    plan: &Plan,
    canceller: &mut Canceller,
    residual: &mut Residual,
    active: &mut ActiveSet,
    (measurement, all): (&Measurement, &[Measurement]),
    link: &mut Link,
) {
    let Some(index) = measurement.member else {
        return;
    };
    let burst = &active.members[index].burst;
    let is_whole = burst.received_periods > plan.repeats as f64 - 0.01
        && measurement.occupied == (0, plan.repeats);
    if !is_whole || burst.hard_edges {
        return;
    }
    let has_own_link = burst.own_parameters > 0;
    link.follow(burst);
    let is_raised = residual.levels.excess(plan, burst.geometry.span(plan)) > 0.0;
    let is_moving = link.waveform().is_some_and(|learnt| learnt.is_moving);
    if !Fitter::can_average(plan)
        || !link.samples((is_raised || has_own_link || burst.template.follows_phase) && !is_moving)
    {
        return;
    }
    let is_drawn = has_own_link || !is_moving && burst.is_drawn_with(link.waveform());
    if !is_drawn && (is_moving || !canceller.redraw(residual, active, index, link.waveform())) {
        return;
    }
    // A power ramp or oscillator pulling looks like phase noise, but repeats in every burst, so it should be
    // learnt.
    let was_held = canceller
        .fitter
        .drop_time_variation(residual, &mut active.members[index].burst);
    // Distortion that was fitted as other codes belongs in the waveform. A real burst would leave its negative
    // there, to be detected whenever its node is silent.
    let burst = &active.members[index].burst;
    let is_real = |other: usize| {
        all.iter()
            .any(|seen| seen.member == Some(other) && seen.expectation == Expectation::Usual)
    };
    let others = active
        .overlapping(plan, index)
        .filter(|&other| !is_real(other))
        .map(|other| &active.members[other].burst);
    let products = others.filter(|other| may_be_product(plan, burst, other));
    products
        .clone()
        .for_each(|other| other.add_to(plan.kernels, residual, 1.0));
    residual.reweigh(plan);
    canceller.fitter.average(residual, burst, &mut link.learner);
    products.for_each(|other| other.add_to(plan.kernels, residual, -1.0));
    if was_held {
        canceller
            .fitter
            .fit_link(residual, &mut active.members[index].burst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Profile;
    use crate::sic::tests::{Bench, START, send};

    /// Holds the adding back of what `may_be_product`. Left out of the waveform, it would be fitted for good.
    #[test]
    fn a_product_that_was_fitted_as_another_code_is_learnt_with_its_parent() {
        let learnt = share_learnt(Expectation::Faded);
        assert!((0.5..1.5).contains(&learnt), "{learnt}");
    }

    #[test]
    fn a_real_burst_under_an_amplifier_stays_out_of_its_waveform() {
        let learnt = share_learnt(Expectation::Usual);
        assert!(learnt < 0.05, "{learnt}");
    }

    /// How much of a weak burst ends up in the waveform of a strong one above it.
    fn share_learnt(expectation: Expectation) -> f32 {
        const SHARE: f32 = 0.005;
        let profile = Profile::default();
        let mut bench = Bench::new(&profile, |samples| {
            send(&profile, samples, 1, 100.0);
            send(&profile, samples, 2, 100.0 * SHARE.sqrt());
        });
        let min_score = bench.plan.thresholds.admission;
        assert!(bench.admit(0, START, min_score) && bench.admit(1, START, min_score));
        let Bench {
            plan,
            canceller,
            block,
            active,
        } = &mut bench;
        let residual = &mut block.residual;
        canceller.refit_jointly(residual, active);
        let parent = &mut active.members[0].burst;
        parent.link.cubic = 0.2.into();
        let mut measurement = canceller.fitter.measurement(residual, parent, min_score);
        measurement.member = Some(0);
        let weak = Measurement {
            member: Some(1),
            expectation,
            ..measurement
        };
        let mut link = Link::default();
        for _ in 0..8 {
            learn(
                plan,
                canceller,
                residual,
                active,
                (&measurement, &[weak]),
                &mut link,
            );
        }
        link.revise(&mut canceller.fitter, 0);
        let deviation = link.waveform().map_or(&[][..], |learnt| &learnt.deviation);
        plan.kernels.energy(deviation) / plan.burst as f32 / SHARE
    }
}
