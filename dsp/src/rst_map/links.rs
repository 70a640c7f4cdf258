//! Keeps each node's waveform: draws a block's bursts with the latest, and learns from them in turn.

use std::sync::Arc;

use super::canceller::Canceller;
use crate::block::active_set::ActiveSet;
use crate::block::burst::Burst;
use crate::block::waveform::Waveform;
use crate::block::{Block, Finding};
use crate::channel::{Channels, ImpulseResponse};
use crate::fit::{Fitter, WaveformLearner};
use crate::plan::Plan;
use crate::tracks::Tracks;

/// A node's first bursts are all averaged, and later ones while they leave the residual raised.
/// Otherwise one in this many is, which follows a slow change at little cost.
const SAMPLING: u32 = 8;
/// A product of distortion has its parent's carrier, to within this. Derived: the main lobe's width.
const PRODUCT_CYCLES: f64 = 1.0;

#[derive(Debug, Default)]
struct Link {
    learner: WaveformLearner,
    /// Bursts since the last that was averaged.
    passed_over: u32,
    /// The learner's count of bursts when its waveform was last revised.
    revised_at: u32,
    /// The response of the waveform of that revision.
    response: Option<(u64, ImpulseResponse)>,
}

#[derive(Debug)]
pub(super) struct Links {
    plan: Arc<Plan>,
    by_code: Vec<Link>,
}

impl Links {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            by_code: (0..plan.codebook.size()).map(|_| Link::default()).collect(),
        }
    }

    pub fn waveform(&self, code: usize) -> Option<&Arc<Waveform>> {
        self.by_code[code].learner.current()
    }

    /// By code.
    pub fn waveforms(&self) -> impl Iterator<Item = Option<Arc<Waveform>>> {
        self.by_code
            .iter()
            .map(|link| link.learner.current().cloned())
    }

    /// Draws anew the members whose node's waveform has been learnt since the block was briefed.
    /// Returns whether there were any.
    pub fn catch_up(
        &self,
        canceller: &mut Canceller,
        block: &mut Block,
        active: &mut ActiveSet,
        tracks: &Tracks,
    ) -> bool {
        let plan = &*self.plan;
        let residual = &mut block.residual;
        let (mut index, mut changed) = (0, false);
        active.sort_strongest_first();
        while let Some(member) = active.members.get(index) {
            let burst = &member.burst;
            let learner = &self.by_code[burst.code].learner;
            let is_raised = residual.levels.excess(plan, burst.geometry.span(plan)) > 0.0;
            if learner.current().is_some()
                && !learner.is_current(burst)
                && (burst.learnt.is_none() || is_raised)
            {
                let start = main_path_start(plan, &canceller.fitter, tracks, burst);
                changed |= canceller.remove_paths(residual, active, index);
                changed |= canceller.redraw(residual, active, index, learner.current(), start);
            }
            index += 1;
        }
        changed
    }

    /// Learns from a finding that is surely its node's. That changes the residual, so it comes last.
    pub fn learn(
        &mut self,
        canceller: &mut Canceller,
        block: &mut Block,
        active: &mut ActiveSet,
        finding: &Finding,
        products: &[usize],
    ) {
        let (plan, link) = (&*self.plan, &mut self.by_code[finding.code]);
        let Some(index) = finding.member else { return };
        let burst = &active.members[index].burst;
        let is_cut_off = burst.received_periods < plan.repeats as f64 - 0.01;
        if is_cut_off || burst.hard_edges {
            return;
        }
        if !Fitter::can_average(plan) {
            if burst.own_parameters > 0 && finding.occupied == (0, plan.repeats) {
                link.learner.restart(&burst.link);
            }
            return;
        }
        let is_raised = block
            .residual
            .levels
            .excess(plan, burst.geometry.span(plan))
            > 0.0
            || burst.own_parameters > 0;
        link.passed_over += 1;
        if !is_raised && link.learner.bursts() >= SAMPLING && link.passed_over < SAMPLING {
            return;
        }
        link.passed_over = 0;
        let residual = &mut block.residual;
        if burst.own_parameters > 0 || !link.learner.is_current(burst) {
            let (start, learnt) = (burst.geometry.start, link.learner.current());
            let is_first = link.learner.bursts() == 0;
            if is_first || !canceller.redraw(residual, active, index, learnt, start) {
                link.learner.restart(&active.members[index].burst.link);
                link.revised_at = 0;
                if !active.members[index].burst.deviation().is_empty() {
                    return;
                }
            }
        }
        // What was fitted of its distortion as other codes is part of its waveform.
        let geometry = active.members[index].burst.geometry;
        for &product in products {
            let other = &mut active.members[product].burst;
            if (other.geometry.start - geometry.start).abs() < plan.burst
                && (other.geometry.omega - geometry.omega).abs()
                    < plan.omega_of_cycles(PRODUCT_CYCLES)
            {
                other.restore(plan.kernels, residual);
            }
        }
        residual.reweigh(plan);
        canceller
            .fitter
            .average(residual, &active.members[index].burst, &mut link.learner);
    }

    /// Works out anew each waveform whose average has grown by half, or by [`SAMPLING`] bursts.
    pub fn revise(&mut self, fitter: &mut Fitter) {
        for (code, link) in self.by_code.iter_mut().enumerate() {
            let added = link.learner.bursts() - link.revised_at;
            if added > 0 && added >= (link.revised_at / 2).min(SAMPLING) {
                fitter.revise(code, &mut link.learner);
                link.revised_at = link.learner.bursts();
            }
        }
    }

    /// Adds a node's channel to `channels`.
    pub fn describe(&mut self, node: u32, channels: &mut Channels) {
        let link = &mut self.by_code[self.plan.codebook.code_of(node)];
        let learnt = link.learner.current();
        let revision = learnt.map_or(0, |learnt| learnt.revision);
        let (described, response) = link
            .response
            .get_or_insert_with(|| (u64::MAX, ImpulseResponse::default()));
        if std::mem::replace(described, revision) != revision {
            response.measure(&self.plan, learnt.map_or(&[], |learnt| &learnt.link.taps));
        }
        channels.push(node, response);
    }
}

/// Where the path that its node's waveform is timed by starts. The search may have found another.
fn main_path_start(plan: &Plan, fitter: &Fitter, tracks: &Tracks, burst: &Burst) -> f64 {
    let (start, near) = (burst.geometry.start, plan.omega_of_cycles(PRODUCT_CYCLES));
    let on_carrier = tracks
        .confirmed_of(burst.code)
        .filter(|track| (track.omega() - burst.geometry.omega).abs() < near);
    on_carrier
        .filter(|track| !track.roams(plan))
        .map(|track| track.start_near(plan, start))
        .find(|expected| {
            let lag = start - expected;
            lag.abs() < plan.burst && fitter.models_lag(plan.within_period(lag))
        })
        .unwrap_or(start)
}
