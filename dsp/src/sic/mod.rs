//! Successive interference cancellation (SIC): admits bursts to the active set, refits them jointly with
//! their multipath, and prunes them.

mod aligned;
mod gram;
pub(crate) mod payloads;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::Arc;

pub(crate) use self::gram::NormalEquations;
use crate::air::profile::Timing;
use crate::block::Block;
use crate::block::active_set::{ActiveSet, Member};
use crate::block::burst::Burst;
use crate::block::geometry::Geometry;
use crate::block::waveform::Waveform;
use crate::fit::Fitter;
use crate::math::linalg::Cholesky;
use crate::plan::Plan;
use crate::residual::Residual;

/// A residual at this multiple of the noise floor certainly holds a signal.
pub(crate) const LOUD: f64 = 2.0;
/// Above this multiple of the blind threshold, a burst is certain whatever overlaps it.
pub(crate) const STRONG_RATIO: f64 = 2.5;
/// The largest share of the degrees of freedom that fits may use. The rest are needed to estimate the noise.
const MAX_LOAD: f64 = 0.95;
/// Bounds on the work for one block. Only a signal that fits no code comes near them.
const MAX_SWEEPS: usize = 12;
const MAX_LINK_FITS: usize = 3;
/// A link is fitted again once this share of the noise around it has changed.
const LINK_REFIT_SHARE: f64 = 0.1;
/// A learnt waveform is kept if it explains this share of the energy of the burst's own fit. Empirical.
const MIN_REDRAW_SHARE: f64 = 0.85;
/// Fits of one code this close in CFO, in cycles per period, are one signal. Derived: the main lobe's half
/// width.
const SAME_CARRIER_CYCLES: f64 = 0.5;
/// Fits this close in CFO are duplicates.
const COPY_CYCLES: f64 = 0.3;

/// A burst to try.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Proposal<'a> {
    pub code: usize,
    pub geometry: Geometry,
    pub learnt: Option<&'a Arc<Waveform>>,
    /// The score that it must exceed.
    pub min_score: f64,
    /// Whether to admit it below that score, as long as it stands above the noise floor.
    pub tentative: bool,
}

/// What has become of a [`Proposal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Admission {
    /// The residual is as it was.
    Refused,
    /// It stays subtracted, but there is no memory to keep it.
    Cancelled,
    /// It is the last member of the active set.
    Member,
}

#[derive(Debug)]
pub(crate) struct Canceller {
    plan: Arc<Plan>,
    pub fitter: Fitter,
    equations: NormalEquations,
    cholesky: Cholesky,
}

impl Canceller {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            fitter: Fitter::new(plan),
            equations: NormalEquations::default(),
            cholesky: Cholesky::default(),
        }
    }

    /// Fits and cancels a proposal.
    pub fn admit(
        &mut self,
        residual: &mut Residual,
        active: &mut ActiveSet,
        proposal: Proposal,
    ) -> Admission {
        let plan = &*self.plan;
        let Proposal {
            code, min_score, ..
        } = proposal;

        let mut burst = active.blank();
        self.fitter
            .begin(&mut burst, code, proposal.geometry, proposal.learnt);
        self.fitter.refine(residual, &mut burst);
        let load = active.load(burst.geometry.span(plan)) + burst.load(plan);
        let (energy, floor) = (burst.energy(), residual.levels.noise_floor);
        // Energy over the floor bounds the score, and is cheaper to compute.
        let above_floor = energy > min_score * floor;
        let sure = above_floor && self.fitter.score(residual, &burst, load) > min_score;
        // Equal bursts at one CFO add coherently over periods, so each lowers the others' scores. Unlike
        // other periodic signals they stand out against the total power, so test against that. With shared
        // slots the search admits such bursts one at a time instead.
        let power = residual.levels.power(burst.geometry.span(plan));
        let typical = f64::from(residual.share(burst.geometry.span(plan)).typical());
        let hidden = plan.profile.timing == Timing::Free
            && power > LOUD * floor
            && energy > plan.thresholds.blind * power * typical;
        let tentative = !sure && above_floor && (proposal.tentative || hidden);
        // Several shifted copies of one code can imitate any narrowband signal.
        let duplicate = active.members.iter().any(|Member { burst: other, .. }| {
            let overlaps = (other.geometry.start - burst.geometry.start).abs() < plan.burst;
            is_copy(plan, &burst, other) || tentative && other.code == code && overlaps
        });
        let duplicate = duplicate || payloads::is_piece(plan, active, &burst);
        let passes = (sure || tentative) && !duplicate && load < MAX_LOAD;
        if passes && active.has_room_for(plan, &burst) {
            active.add(plan, Member::new(burst, min_score, tentative));
            let last = active.members.len() - 1;
            payloads::refresh(plan, &mut self.fitter, residual, active, last);
            return Admission::Member;
        }
        let admission = if passes && sure {
            // Only long bursts fill the memory, and their processing gain makes a first fit good enough.
            self.fitter.fit_link(residual, &mut burst);
            active.note_change(burst.geometry.span(plan), energy);
            Admission::Cancelled
        } else {
            burst.restore(plan.kernels, residual);
            residual.reweigh(plan);
            Admission::Refused
        };
        active.discard(burst);
        admission
    }

    /// Refits a member with a learnt waveform. Keeps the old fit, and returns false, if the new one is much
    /// worse.
    pub fn redraw(
        &mut self,
        residual: &mut Residual,
        active: &mut ActiveSet,
        index: usize,
        learnt: Option<&Arc<Waveform>>,
    ) -> bool {
        let (plan, mut new) = (&*self.plan, active.blank());

        let old = &mut active.members[index].burst;
        let before = self.fitter.energy_around(residual, old);
        old.add_to(plan.kernels, residual, 1.0);
        self.fitter.begin(&mut new, old.code, old.geometry, learnt);
        let start = self.fitter.main_path_start(residual, &new);
        if start != old.geometry.start {
            (self.fitter).begin(
                &mut new,
                old.code,
                Geometry {
                    start,
                    ..old.geometry
                },
                learnt,
            );
        }
        self.fitter.refine(residual, &mut new);
        let suits = new.energy() > MIN_REDRAW_SHARE * old.energy();
        if suits {
            std::mem::swap(&mut old.payload, &mut new.payload);
            std::mem::swap(&mut old.image, &mut new.image);
            new.payload.is_drawn = false;
            std::mem::swap(old, &mut new);
            let moved = (before - self.fitter.energy_around(residual, old)).abs();
            active.note_refit(plan, index, moved);
            active.members[index].scored_at = f64::NEG_INFINITY;
        } else {
            new.restore(plan.kernels, residual);
            old.add_to(plan.kernels, residual, -1.0);
            residual.reweigh(plan);
        }
        active.discard(new);
        suits
    }

    /// Refits members in turn until none disturbs another. This converges on their joint fit.
    pub fn refit_jointly(&mut self, residual: &mut Residual, active: &mut ActiveSet) {
        for _ in 0..MAX_SWEEPS {
            payloads::remove_pieces(&self.plan, residual, active);
            let mut converged = true;
            for index in 0..active.members.len() {
                let member = &mut active.members[index];
                let is_remapped = member.burst.weighted_at
                    != Some(residual.revision(member.burst.geometry.span(&self.plan)));
                if is_remapped {
                    member.scored_at = f64::NEG_INFINITY;
                }
                if is_remapped
                    || active.is_stale(&self.plan, index, active.members[index].fitted_at)
                {
                    let moved = self
                        .fitter
                        .refine(residual, &mut active.members[index].burst);
                    active.note_refit(&self.plan, index, moved);
                    converged = false;
                }
                converged &=
                    !payloads::refresh(&self.plan, &mut self.fitter, residual, active, index);
            }
            if converged {
                return;
            }
        }
    }

    /// Fits multipath and distortion for each member with excess residual power, strongest first. Returns
    /// whether that changed anything.
    pub fn fit_links(&mut self, residual: &mut Residual, active: &mut ActiveSet) -> bool {
        let mut changed = false;
        active.sort_strongest_first();
        let mut index = 0;
        while let Some(member) = active.members.get(index) {
            let span = member.burst.geometry.span(&self.plan);
            let chips = self.plan.burst / self.plan.chip;
            let excess = residual.levels.excess(&self.plan, span.clone()) * chips;
            // An excess larger than the burst itself cannot be its multipath.
            let is_raised = excess > 0.0
                && excess * member.burst.weighted_periods()
                    < member.burst.energy() * self.plan.repeats as f64;
            let has_pieces = (index + 1..active.members.len())
                .any(|other| self.is_path_of(&member.burst, &active.members[other].burst));
            let may_gain = is_raised
                || has_pieces
                || member.burst.own_parameters > 0 && !member.burst.is_moving();
            let is_due = member.link_fits < MAX_LINK_FITS
                && active.change(span) - member.linked_at
                    > LINK_REFIT_SHARE * chips * member.burst.noise;
            if may_gain
                && is_due
                && (self.remove_paths(residual, active, index)
                    | self.fit_link(residual, active, index))
            {
                active.members[index].link_fits += 1;
                changed = true;
            }
            index += 1;
        }
        changed
    }

    pub fn fit_link(
        &mut self,
        residual: &mut Residual,
        active: &mut ActiveSet,
        index: usize,
    ) -> bool {
        if active.members[index].tentative {
            return false;
        }
        let moved = self
            .fitter
            .fit_link(residual, &mut active.members[index].burst);
        if moved > 0.0 {
            active.note_refit(&self.plan, index, moved);
        }
        let change = active.change(active.members[index].burst.geometry.span(&self.plan));
        active.members[index].linked_at = change;
        moved > 0.0
    }

    /// Whether `other` is an echo that `burst`'s taps could model, even if it was fitted whole periods off.
    /// In a gapless run, one with no lag is the run's next burst instead.
    fn is_path_of(&self, burst: &Burst, other: &Burst) -> bool {
        let plan = &*self.plan;
        let lag = other.geometry.start - burst.geometry.start;
        other.code == burst.code
            && plan.overlaps(lag)
            && (plan.has_gaps() || plan.within_period(lag).abs() > plan.chip)
            && (other.geometry.omega - burst.geometry.omega).abs()
                < plan.omega_of_cycles(SAME_CARRIER_CYCLES)
            && self.fitter.models_lag(plan.within_period(lag))
    }

    /// Removes the members after `index` that are echoes of it, and restores them to the residual.
    pub fn remove_paths(
        &mut self,
        residual: &mut Residual,
        active: &mut ActiveSet,
        index: usize,
    ) -> bool {
        let before = active.members.len();
        for other in (index + 1..before).rev() {
            if self.is_path_of(&active.members[index].burst, &active.members[other].burst) {
                active.remove(&self.plan, residual, other);
            }
        }
        active.members.len() < before
    }

    pub fn update_levels(&self, block: &mut Block, active: &mut ActiveSet) {
        active.count_loads(&self.plan);
        block
            .residual
            .measure(&self.plan, |tile| active.tile_load(tile));
    }

    /// Brings the scores of the members from `first` on up to date.
    pub fn rescore(&mut self, residual: &Residual, active: &mut ActiveSet, first: usize) {
        active.count_loads(&self.plan);
        for index in first..active.members.len() {
            if active.is_stale(&self.plan, index, active.members[index].scored_at) {
                let span = active.members[index].burst.geometry.span(&self.plan);
                let (load, change) = (active.load(span.clone()), active.change(span));
                let member = &mut active.members[index];
                (member.score, member.scored_at) =
                    (self.fitter.score(residual, &member.burst, load), change);
            }
        }
    }

    /// Drops the members whose energy is too low to reach their thresholds. This is cheaper than scoring
    /// them.
    pub fn drop_below_threshold(&mut self, residual: &mut Residual, active: &mut ActiveSet) {
        for index in (0..active.members.len()).rev() {
            let member = &active.members[index];
            if member.burst.energy() < member.min_score * residual.levels.noise_floor {
                active.remove(&self.plan, residual, index);
            }
        }
    }

    /// Rescores the members, and drops those below threshold and any duplicates.
    pub fn prune(&mut self, block: &mut Block, active: &mut ActiveSet) {
        for pass in 0..MAX_SWEEPS {
            let residual = &mut block.residual;
            self.rescore(residual, active, 0);
            let before = active.members.len();
            for index in (0..before).rev() {
                let member = &active.members[index];
                // False fits to unexplained interference raise each other's scores, since each cancels part
                // of it.
                let unconfirmed = member.tentative && {
                    let typical = residual
                        .share(member.burst.geometry.span(&self.plan))
                        .typical();
                    member.burst.noise > LOUD * residual.levels.noise_floor * f64::from(typical)
                };
                let min_score = if unconfirmed {
                    STRONG_RATIO * self.plan.thresholds.blind
                } else {
                    member.min_score
                };
                // A member may have moved onto another since it was admitted.
                let mut others = (0..active.members.len()).filter(|&other| other != index);
                let is_copy = others
                    .any(|other| is_copy(&self.plan, &member.burst, &active.members[other].burst));
                if is_copy || member.score.is_nan() || member.score < min_score {
                    active.remove(&self.plan, residual, index);
                }
            }
            if active.members.len() == before {
                return;
            }
            self.refit_jointly(residual, active);
            // The dropped members had absorbed noise, which biased the floor low.
            if pass == 0 && 8 * active.members.len() < 7 * before {
                self.update_levels(block, active);
                active.forget_scores();
            }
        }
    }
}

/// Whether `burst` duplicates periods of `other`, which would make their gains ill-conditioned. In a gapless
/// run that is allowed if `burst` has enough energy in periods of its own.
fn is_copy(plan: &Plan, burst: &Burst, other: &Burst) -> bool {
    let apart = burst.geometry.start - other.geometry.start;
    if burst.code != other.code || !plan.overlaps(apart) {
        return false;
    }
    let periods = (apart / plan.period).round();
    let is_its_own =
        |period: usize| !(0.0..plan.repeats as f64).contains(&(period as f64 + periods));
    let own = burst
        .period_energies()
        .enumerate()
        .filter(|(period, _)| is_its_own(*period));
    (apart - periods * plan.period).abs() < plan.chip / 2.0
        && (burst.geometry.omega - other.geometry.omega).abs() < plan.omega_of_cycles(COPY_CYCLES)
        && (plan.has_gaps()
            || own.map(|(_, energy)| energy).sum::<f64>()
                < burst.energy() / (2 * plan.repeats) as f64)
}
