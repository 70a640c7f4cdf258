//! Successive interference cancellation (SIC): add bursts, refit them, search the residual, prune.

use std::sync::Arc;

use super::active_set::{ActiveSet, Member};
use super::back_to_back;
use super::intermodulation::{Intermodulation, may_be_product, shows_overload};
use super::joint::Joint;
use super::rescan::{Attempt, Phase, Rescanner};
use crate::block::geometry::Geometry;
use crate::block::prior::Prior;
use crate::block::windows::slot_boundaries;
use crate::block::{Block, Finding};
use crate::cfar::KNOWN_CFO_CYCLES;
use crate::chip_filter::ChipFilter;
use crate::despread::LOUD;
use crate::fit::{Fitter, Residual, legal_geometry};
use crate::plan::Plan;
use crate::spurs::ToneCanceller;

/// Each round uncovers 10 dB or more, so only a signal that fits no code comes near this.
const MOST_ROUNDS: usize = 32;
const MOST_SPUR_SEARCHES: usize = 4;
/// A burst this far below its threshold stays in the set until the others have been fitted.
const ADMISSION_MARGIN: f64 = 2.0;
/// A fit that took up more of the dimensions would leave nothing to judge it by.
const HIGHEST_LOAD: f64 = 0.95;
/// Above this many thresholds a burst is strong, and is not put to the posterior.
const STRONG_RATIO: f64 = 2.5;
/// Up to this many columns, an aligned slot starts from least squares over the whole codebook.
const MOST_ALIGNED_COLUMNS: usize = 32;

#[derive(Debug)]
pub(super) struct Sic {
    plan: Arc<Plan>,
    filter: ChipFilter,
    rescanner: Rescanner,
    fitter: Fitter,
    tones: ToneCanceller,
    joint: Joint,
    intermodulation: Intermodulation,
    active: ActiveSet,
    attempts: Vec<Attempt>,
    first_findings: Vec<Finding>,
}

fn residual_of(block: &mut Block) -> Residual<'_> {
    Residual {
        samples: &mut block.samples,
        levels: &block.levels,
        slot_origin: block.slot_origin,
    }
}

impl Sic {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            filter: ChipFilter::new(plan),
            rescanner: Rescanner::new(plan),
            fitter: Fitter::new(plan),
            tones: ToneCanceller::new(plan.kernels),
            joint: Joint::default(),
            intermodulation: Intermodulation::default(),
            active: ActiveSet::default(),
            attempts: Vec::new(),
            first_findings: Vec::new(),
        }
    }

    /// Replaces the filter bank's findings with the bursts that cancellation finds.
    pub fn run(&mut self, block: &mut Block, prior: &Prior) {
        block.levels.earlier = prior.noise.scaled(block.unit_power.recip());
        self.tones.begin();
        self.active.reset(&self.plan, block.samples.len());
        self.rescanner.reset(block, &prior.neighbors);

        let columns = self.plan.profile.nodes as usize * self.plan.repeats;
        if self.plan.fixed_delay() && self.plan.max_omega == 0.0 && columns <= MOST_ALIGNED_COLUMNS
        {
            self.start_from_codebook(block);
        } else {
            self.start_from_bank(block, prior);
        }
        let (mut spur_searches, mut measured_at) = (0, f64::NAN);
        for round in 0..MOST_ROUNDS {
            self.active
                .refit_jointly(&self.plan, &mut self.fitter, &mut residual_of(block));
            let change = self.active.change(0.0..block.samples.len() as f64);
            if change != std::mem::replace(&mut measured_at, change) {
                self.update_levels(block);
            }
            let phase = self.rescanner.phase(block, &self.active);
            if (round == 0 || phase != Some(Phase::Loud)) && spur_searches < MOST_SPUR_SEARCHES {
                spur_searches += 1;
                if self.remove_spurs(block) {
                    continue;
                }
            }
            self.attempts.clear();
            self.rescanner.scan(
                block,
                &self.active,
                &prior.neighbors,
                phase,
                &mut self.attempts,
            );
            if back_to_back::possible(&self.plan) {
                self.extend_runs(&residual_of(block));
            }
            if !self.make_attempts(block, prior) && phase.is_none() {
                break;
            }
        }
        self.prune(block, prior);
        self.select_findings(block, prior);
    }

    fn start_from_bank(&mut self, block: &mut Block, prior: &Prior) {
        std::mem::swap(&mut self.first_findings, &mut block.findings);
        self.first_findings
            .sort_unstable_by(|a, b| b.snr.total_cmp(&a.snr));
        for index in 0..self.first_findings.len() {
            let Finding { code, geometry, .. } = self.first_findings[index];
            self.admit(&mut residual_of(block), prior, code, geometry, false);
        }
    }

    /// With no delay and no carrier to search for, every node can be fitted at once.
    fn start_from_codebook(&mut self, block: &mut Block) {
        let plan = &*self.plan;
        // Some dimensions must stay free, to show the noise.
        let most = 3 * plan.period_chips / 4;
        let end = block.samples.len() as f64 - plan.burst + plan.chip;
        for boundary in slot_boundaries(plan, block.slot_origin, end) {
            let Some(geometry) = legal_geometry(plan, block.slot_origin, boundary, 0.0) else {
                continue;
            };
            let first = self.active.members.len();
            for node in 1..=plan.profile.nodes {
                let mut burst = self.active.blank();
                self.fitter
                    .begin(&mut burst, plan.family.code_of(node), geometry);
                self.active.add_unfitted(burst);
            }
            self.joint
                .solve_gains(plan, &mut self.active, &mut block.samples, first);
            let mut residual = residual_of(block);
            for member in &mut self.active.members[first..] {
                self.fitter.refine(&mut residual, &mut member.burst);
            }
            self.active.members[first..]
                .sort_unstable_by(|a, b| b.burst.energy().total_cmp(&a.burst.energy()));
            while self.active.members.len() > first + most {
                self.active
                    .remove(plan, &mut residual, self.active.members.len() - 1);
            }
            let energy = self.active.members[first..]
                .iter()
                .map(|member| member.burst.energy())
                .sum();
            self.active.note_change(geometry.span(plan), energy);
        }
    }

    fn update_levels(&mut self, block: &mut Block) {
        self.active.count_loads(&self.plan);
        block
            .levels
            .update(&self.plan, &self.filter, &block.samples, |tile| {
                self.active.tile_load(tile)
            });
    }

    fn remove_spurs(&mut self, block: &mut Block) -> bool {
        let length = block.samples.len() as f64;
        let power = self.tones.remove_spurs(&mut block.samples);
        self.active.note_change(0.0..length, power * length);
        power > 0.01 * block.levels.noise_floor
    }

    /// A gapless run leaves holes between the members cut from it, too short for any window.
    fn extend_runs(&mut self, residual: &Residual) {
        for Member { burst, .. } in &self.active.members {
            let level = burst.energy() / self.plan.repeats as f64;
            let sides = self
                .fitter
                .adjacent_periods(residual, burst)
                .into_iter()
                .filter(|side| side.energy > level / 3.0);
            self.attempts.extend(sides.map(|candidate| Attempt {
                candidate,
                tentative: false,
            }));
        }
    }

    /// Strongest first, wherever it starts: its sidelobes are then gone before their turn.
    fn make_attempts(&mut self, block: &mut Block, prior: &Prior) -> bool {
        self.attempts
            .sort_unstable_by(|a, b| b.candidate.energy.total_cmp(&a.candidate.energy));
        let mut residual = residual_of(block);
        let mut added = false;
        for index in 0..self.attempts.len() {
            let Attempt {
                candidate,
                tentative,
            } = self.attempts[index];
            let Some(placement) = self.fitter.place(&residual, &candidate) else {
                continue;
            };
            let threshold = prior.threshold_within(
                &self.plan,
                candidate.code,
                placement.geometry.omega,
                2.0 * KNOWN_CFO_CYCLES,
            );
            if tentative || placement.could_reach(&self.plan, threshold) {
                added |= self.admit(
                    &mut residual,
                    prior,
                    candidate.code,
                    placement.geometry,
                    tentative,
                );
            }
        }
        added
    }

    fn admit(
        &mut self,
        residual: &mut Residual,
        prior: &Prior,
        code: usize,
        geometry: Geometry,
        tentative: bool,
    ) -> bool {
        let plan = &*self.plan;
        let mut burst = self.active.blank();
        self.fitter.begin(&mut burst, code, geometry);
        burst.tentative = tentative;
        self.fitter.refine(residual, &mut burst);
        let load = self.active.load(burst.geometry.span(plan)) + burst.load(plan);
        let needed = burst.threshold(plan, prior) - ADMISSION_MARGIN;
        let passes = if tentative {
            burst.energy() > needed * residual.levels.noise_floor
        } else {
            self.fitter.score(residual, &burst, load) > needed
        };
        // A second copy of a member would only split its gains, and several shifted copies of one
        // code can imitate any narrowband signal, so none of those is admitted tentatively.
        let (apart, omega_apart) = if tentative {
            (plan.burst, f64::INFINITY)
        } else {
            (plan.chip / 2.0, plan.omega_of_cycles(0.3))
        };
        let duplicate = self
            .active
            .members
            .iter()
            .map(|member| &member.burst)
            .any(|other| {
                other.code == code
                    && (other.geometry.start - burst.geometry.start).abs() < apart
                    && (other.geometry.omega - burst.geometry.omega).abs() < omega_apart
            });
        if passes && !duplicate && load < HIGHEST_LOAD {
            self.active.add(plan, burst);
            return true;
        }
        burst.restore(plan.kernels, residual.samples);
        self.active.discard(burst);
        false
    }

    /// Drops the members that no longer come near their thresholds.
    fn prune(&mut self, block: &mut Block, prior: &Prior) {
        for pass in 0..MOST_ROUNDS {
            let mut residual = residual_of(block);
            self.active.rescore(&self.plan, &mut self.fitter, &residual);
            let before = self.active.members.len();
            for index in (0..before).rev() {
                let member = &self.active.members[index];
                // Bursts picked from unexplained interference would raise each other's scores, by each
                // taking some of it away.
                let unconfirmed = member.burst.tentative
                    && member.burst.noise > LOUD * residual.levels.noise_floor;
                let threshold = member.burst.threshold(&self.plan, prior);
                let needed = if unconfirmed {
                    STRONG_RATIO * threshold
                } else {
                    threshold - ADMISSION_MARGIN
                };
                if member.score.is_nan() || member.score < needed {
                    self.active.remove(&self.plan, &mut residual, index);
                }
            }
            if self.active.members.len() == before {
                return;
            }
            self.active
                .refit_jointly(&self.plan, &mut self.fitter, &mut residual);
            // Members that fitted noise had taken some of it out of the floor.
            if pass == 0 && 8 * self.active.members.len() < 7 * before {
                self.update_levels(block);
                self.active.forget_scores();
            }
        }
    }

    /// Puts each weak member to the posterior, weakest first, and reports those that stay.
    fn select_findings(&mut self, block: &mut Block, prior: &Prior) {
        let plan = &*self.plan;
        let mut findings = std::mem::take(&mut block.findings);
        let mut residual = residual_of(block);
        findings.clear();
        self.active
            .members
            .sort_unstable_by(|a, b| b.score.total_cmp(&a.score));
        let mut is_overloaded = (0..self.active.members.len())
            .any(|index| shows_overload(plan, &self.active, residual.levels, index));
        for index in (0..self.active.members.len()).rev() {
            let member = &self.active.members[index];
            let weak = member.score <= STRONG_RATIO * member.burst.threshold(plan, prior);
            let verdict = if weak {
                self.joint
                    .decide(plan, &self.active, residual.samples, prior, index)
            } else {
                Some(member.score)
            };
            match verdict {
                Some(_)
                    if self.intermodulation.explains(
                        plan,
                        &self.active,
                        residual.levels,
                        index,
                        weak,
                    ) =>
                {
                    is_overloaded = true;
                }
                Some(score) => findings.push(Finding {
                    maybe_intermod: may_be_product(plan, &self.active, residual.levels, index),
                    ..self.fitter.finding(&residual, &member.burst, score)
                }),
                None => self.active.remove(plan, &mut residual, index),
            }
        }
        // On a linear radio, a faint node that shares its slots and carrier with a strong one is real.
        findings
            .iter_mut()
            .for_each(|finding| finding.maybe_intermod &= is_overloaded);
        block.findings = findings;
    }
}
