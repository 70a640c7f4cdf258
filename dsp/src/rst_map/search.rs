//! The search for a block's most probable set: add, refit, look at the residual again, prune.

use std::sync::Arc;

use super::agenda::{Agenda, Attempt, Phase};
use super::distortion::{Distortion, may_be_product, shows_overload};
use super::joint::Joint;
use super::model::{Member, Model};
use super::runs;
use crate::block::geometry::Geometry;
use crate::block::prior::Prior;
use crate::block::windows::slot_boundaries;
use crate::block::{Block, Finding};
use crate::cfar::KNOWN_CARRIER_CYCLES;
use crate::chip_filter::ChipFilter;
use crate::despread::LOUD;
use crate::fit::{Fitter, Residual, legal_geometry};
use crate::plan::Plan;
use crate::spurs::Tones;

/// Each round uncovers 10 dB or more, so only a signal that fits no code comes near this.
const MOST_ROUNDS: usize = 32;
const MOST_SPUR_SEARCHES: usize = 4;
/// A burst this far below its threshold stays in the model until the others have been fitted.
const BENEFIT_OF_DOUBT: f64 = 2.0;
/// A fit that took up more of the dimensions would leave nothing to judge it by.
const HIGHEST_LOAD: f64 = 0.95;
/// Above this many thresholds, no neighbor could take a burst's place in the set.
const BEYOND_DOUBT: f64 = 2.5;
/// Up to this many columns, an aligned slot starts from least squares over the whole codebook.
const MOST_ALIGNED_COLUMNS: usize = 32;

#[derive(Debug)]
pub(super) struct Search {
    plan: Arc<Plan>,
    filter: ChipFilter,
    agenda: Agenda,
    fitter: Fitter,
    tones: Tones,
    joint: Joint,
    distortion: Distortion,
    model: Model,
    attempts: Vec<Attempt>,
    first_findings: Vec<Finding>,
}

fn residual_of(block: &mut Block) -> Residual<'_> {
    Residual {
        samples: &mut block.samples,
        survey: &block.survey,
        slot_origin: block.slot_origin,
    }
}

impl Search {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            filter: ChipFilter::new(plan),
            agenda: Agenda::new(plan),
            fitter: Fitter::new(plan),
            tones: Tones::new(plan.kernels),
            joint: Joint::default(),
            distortion: Distortion::default(),
            model: Model::default(),
            attempts: Vec::new(),
            first_findings: Vec::new(),
        }
    }

    /// Replaces the filter bank's findings with the members of the most probable set.
    pub fn run(&mut self, block: &mut Block, prior: &Prior) {
        block.survey.earlier = prior.noise.scaled(block.unit_power.recip());
        self.tones.begin();
        self.model.reset(&self.plan, block.samples.len());
        self.agenda.reset(block, &prior.expected);

        let columns = self.plan.profile.nodes as usize * self.plan.repeats;
        if self.plan.fixed_delay() && self.plan.max_omega == 0.0 && columns <= MOST_ALIGNED_COLUMNS
        {
            self.start_from_codebook(block);
        } else {
            self.start_from_bank(block, prior);
        }
        let (mut spur_searches, mut surveyed_at) = (0, f64::NAN);
        for round in 0..MOST_ROUNDS {
            self.model
                .settle(&self.plan, &mut self.fitter, &mut residual_of(block));
            let change = self.model.change(0.0..block.samples.len() as f64);
            if change != std::mem::replace(&mut surveyed_at, change) {
                self.resurvey(block);
            }
            let phase = self.agenda.phase(block, &self.model);
            if (round == 0 || phase != Some(Phase::Loud)) && spur_searches < MOST_SPUR_SEARCHES {
                spur_searches += 1;
                if self.remove_spurs(block) {
                    continue;
                }
            }
            self.attempts.clear();
            self.agenda.work(
                block,
                &self.model,
                &prior.expected,
                phase,
                &mut self.attempts,
            );
            if runs::possible(&self.plan) {
                self.follow_runs(&residual_of(block));
            }
            if !self.make_attempts(block, prior) && phase.is_none() {
                break;
            }
        }
        self.prune(block, prior);
        self.conclude(block, prior);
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
            let first = self.model.members.len();
            for node in 1..=plan.profile.nodes {
                let mut burst = self.model.blank();
                self.fitter
                    .begin(&mut burst, plan.family.code_of(node), geometry);
                self.model.add_unfitted(burst);
            }
            self.joint
                .solve_gains(plan, &mut self.model, &mut block.samples, first);
            let mut residual = residual_of(block);
            for member in &mut self.model.members[first..] {
                self.fitter.refine(&mut residual, &mut member.burst);
            }
            self.model.members[first..]
                .sort_unstable_by(|a, b| b.burst.energy().total_cmp(&a.burst.energy()));
            while self.model.members.len() > first + most {
                self.model
                    .remove(plan, &mut residual, self.model.members.len() - 1);
            }
            let energy = self.model.members[first..]
                .iter()
                .map(|member| member.burst.energy())
                .sum();
            self.model.note_change(geometry.span(plan), energy);
        }
    }

    fn resurvey(&mut self, block: &mut Block) {
        self.model.count_loads(&self.plan);
        block
            .survey
            .update(&self.plan, &self.filter, &block.samples, |tile| {
                self.model.tile_load(tile)
            });
    }

    fn remove_spurs(&mut self, block: &mut Block) -> bool {
        let length = block.samples.len() as f64;
        let power = self.tones.remove_spurs(&mut block.samples);
        self.model.note_change(0.0..length, power * length);
        power > 0.01 * block.survey.floor
    }

    /// A gapless run leaves holes between the members cut from it, too short for any window.
    fn follow_runs(&mut self, residual: &Residual) {
        for Member { burst, .. } in &self.model.members {
            let level = burst.energy() / self.plan.repeats as f64;
            let sides = self
                .fitter
                .beside(residual, burst)
                .into_iter()
                .filter(|side| side.energy > level / 3.0);
            self.attempts.extend(sides.map(|candidate| Attempt {
                candidate,
                on_trust: false,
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
                on_trust,
            } = self.attempts[index];
            let Some(placement) = self.fitter.place(&residual, &candidate) else {
                continue;
            };
            let threshold = prior.threshold_within(
                &self.plan,
                candidate.code,
                placement.geometry.omega,
                2.0 * KNOWN_CARRIER_CYCLES,
            );
            if on_trust || placement.could_reach(&self.plan, threshold) {
                added |= self.admit(
                    &mut residual,
                    prior,
                    candidate.code,
                    placement.geometry,
                    on_trust,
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
        on_trust: bool,
    ) -> bool {
        let plan = &*self.plan;
        let mut burst = self.model.blank();
        self.fitter.begin(&mut burst, code, geometry);
        burst.on_trust = on_trust;
        self.fitter.refine(residual, &mut burst);
        let load = self.model.load(burst.geometry.span(plan)) + burst.load(plan);
        let needed = burst.threshold(plan, prior) - BENEFIT_OF_DOUBT;
        let deserved = if on_trust {
            burst.energy() > needed * residual.survey.floor
        } else {
            self.fitter.score(residual, &burst, load) > needed
        };
        // A second copy of a member would only split its gains, and several shifted copies of one
        // code can imitate any narrowband signal, so none of those is taken on trust.
        let (apart, omega_apart) = if on_trust {
            (plan.burst, f64::INFINITY)
        } else {
            (plan.chip / 2.0, plan.omega_of_cycles(0.3))
        };
        let twin = self
            .model
            .members
            .iter()
            .map(|member| &member.burst)
            .any(|other| {
                other.code == code
                    && (other.geometry.start - burst.geometry.start).abs() < apart
                    && (other.geometry.omega - burst.geometry.omega).abs() < omega_apart
            });
        if deserved && !twin && load < HIGHEST_LOAD {
            self.model.add(plan, burst);
            return true;
        }
        burst.restore(plan.kernels, residual.samples);
        self.model.discard(burst);
        false
    }

    /// Drops the members that no longer come near their thresholds.
    fn prune(&mut self, block: &mut Block, prior: &Prior) {
        for pass in 0..MOST_ROUNDS {
            let mut residual = residual_of(block);
            self.model.rescore(&self.plan, &mut self.fitter, &residual);
            let before = self.model.members.len();
            for index in (0..before).rev() {
                let member = &self.model.members[index];
                // Bursts picked from unexplained interference would vouch for each other, by each
                // taking some of it away.
                let unproven =
                    member.burst.on_trust && member.burst.noise > LOUD * residual.survey.floor;
                let threshold = member.burst.threshold(&self.plan, prior);
                let needed = if unproven {
                    BEYOND_DOUBT * threshold
                } else {
                    threshold - BENEFIT_OF_DOUBT
                };
                if member.score.is_nan() || member.score < needed {
                    self.model.remove(&self.plan, &mut residual, index);
                }
            }
            if self.model.members.len() == before {
                return;
            }
            self.model
                .settle(&self.plan, &mut self.fitter, &mut residual);
            // Members that fitted noise had taken some of it out of the floor.
            if pass == 0 && 8 * self.model.members.len() < 7 * before {
                self.resurvey(block);
                self.model.forget_scores();
            }
        }
    }

    /// Puts each doubtful member to the posterior, weakest first, and reports those that stay.
    fn conclude(&mut self, block: &mut Block, prior: &Prior) {
        let plan = &*self.plan;
        let mut findings = std::mem::take(&mut block.findings);
        let mut residual = residual_of(block);
        findings.clear();
        self.model
            .members
            .sort_unstable_by(|a, b| b.score.total_cmp(&a.score));
        let mut is_overloaded = (0..self.model.members.len())
            .any(|index| shows_overload(plan, &self.model, residual.survey, index));
        for index in (0..self.model.members.len()).rev() {
            let member = &self.model.members[index];
            let doubtful = member.score <= BEYOND_DOUBT * member.burst.threshold(plan, prior);
            let verdict = if doubtful {
                self.joint
                    .decide(plan, &self.model, residual.samples, prior, index)
            } else {
                Some(member.score)
            };
            match verdict {
                Some(_)
                    if self.distortion.explains(
                        plan,
                        &self.model,
                        residual.survey,
                        index,
                        doubtful,
                    ) =>
                {
                    is_overloaded = true;
                }
                Some(score) => findings.push(Finding {
                    suspect: may_be_product(plan, &self.model, residual.survey, index),
                    ..self.fitter.finding(&residual, &member.burst, score)
                }),
                None => self.model.remove(plan, &mut residual, index),
            }
        }
        // On a linear radio, a faint node that shares its slots and carrier with a strong one is real.
        findings
            .iter_mut()
            .for_each(|finding| finding.suspect &= is_overloaded);
        block.findings = findings;
    }
}
