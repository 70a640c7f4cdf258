//! The serial part of RST-MAP: walks a searched block in time, and runs the tracks over it.
//!
//! The search knew the tracks only as they were some blocks ago. Here they are current, so this is
//! where faint and young tracks are probed, and where each finding is judged.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::back_to_back;
use super::canceller::{Proposal, STRONG_RATIO};
use super::cells::{is_taken, stands_out};
use super::distortion::may_be_product;
use super::joint::Joint;
use super::links::Links;
use super::payloads;
use super::residue;
use super::select::Selector;
use super::sic::Sic;
use super::slivers;
use crate::block::active_set::ActiveSet;
use crate::block::prior::{Cell, Prior};
use crate::block::{Block, Finding, Search};
use crate::fit::Probe;
use crate::plan::Plan;
use crate::report::{Detection, Report};
use crate::tracks::{Tracks, Verdict};

/// Cells are probed, and findings judged, this many times a slot.
const STEPS_A_SLOT: f64 = 4.0;
/// A faint burst's template may be this far off, which loses 0.02 dB.
const TOLERANCE_CHIPS: f64 = 0.04;
/// The search has probed a cell if it came this close, in chips and in cycles a period.
const SAME_CELL: f64 = 0.2;
/// A node's waveform is learnt from findings of at least this probability.
const SURE: f64 = 0.999;

#[derive(Debug)]
pub(super) struct SetFilter {
    plan: Arc<Plan>,
    pub tracks: Tracks,
    pub links: Links,
    selector: Selector,
    sic: Sic,
    joint: Joint,
    probe: Probe,
    /// The findings yet to be judged, latest first, and those that will be learnt from.
    pending: Vec<Finding>,
    sure: Vec<Finding>,
    /// The members that may be products of distortion.
    products: Vec<usize>,
    cells: Vec<(Cell, f64)>,
    /// The block's background power, and memory for measuring it.
    background: f64,
    powers: Vec<f64>,
    /// That of the last block.
    generation: u64,
}

impl SetFilter {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            tracks: Tracks::new(plan),
            links: Links::new(plan),
            selector: Selector::new(plan),
            sic: Sic::new(plan),
            joint: Joint::new(),
            probe: Probe::default(),
            pending: Vec::new(),
            sure: Vec::new(),
            products: Vec::new(),
            cells: Vec::new(),
            background: 0.0,
            powers: Vec::new(),
            generation: 0,
        }
    }

    /// Blocks must come in the stream's order. With no `search`, the findings are the filter bank's.
    pub fn run(&mut self, block: &mut Block, mut search: Option<&mut Search>, report: &mut Report) {
        let plan = Arc::clone(&self.plan);
        let own = block.own_starts(&plan);
        if std::mem::replace(&mut self.generation, block.generation) != block.generation {
            (self.tracks, self.links) = (Tracks::new(&plan), Links::new(&plan));
        }
        self.tracks.count_from(block.first_index);
        report.detections.clear();
        report.channels.clear();
        self.sure.clear();
        if let Some(search) = &mut search {
            self.sic.revisit(block, search, |canceller, block, active| {
                self.links.catch_up(canceller, block, active, &self.tracks)
            });
            self.collect_findings(block, &search.active);
        }
        self.selector.select(&plan, block, &mut self.pending);
        self.tracks.age(block.core.len() as f64 / plan.slot);
        let mut now = own.start.max(-plan.chip);
        self.tracks
            .all_mut()
            .for_each(|(_, track)| track.skip_to(&plan, now));
        while now < own.end {
            now += plan.slot / STEPS_A_SLOT;
            // All that overlaps a finding should be in the set before it is judged.
            let ahead = (now + plan.burst.min(plan.slot / 2.0)).min(own.end);
            self.pass_slots(block, search.as_deref().map(|search| &search.prior), ahead);
            if let Some(search) = &mut search {
                self.probe_cells(block, &mut search.active);
            }
            self.pending.sort_unstable_by(|a, b| {
                b.geometry
                    .start
                    .total_cmp(&a.geometry.start)
                    .then(b.code.cmp(&a.code))
            });
            let mut judged = false;
            while let Some(finding) = self
                .pending
                .pop_if(|next| next.geometry.start < now || now >= own.end)
            {
                let active = search.as_deref().map(|search| &search.active);
                report.detections.extend(self.judge(block, active, finding));
                judged = true;
            }
            if judged || now >= own.end {
                self.tracks.prune(&plan);
            }
        }
        report
            .detections
            .sort_unstable_by(|a, b| a.time_s.total_cmp(&b.time_s).then(a.node.cmp(&b.node)));
        report.span_s = block.span_s();
        report.noise_dbfs =
            10.0 * (block.residual.levels.noise_floor * block.unit_power / plan.chip).log10();
        report.estimated_neighbors = self.tracks.estimated_neighbors(&plan);
        report.is_blank = block.is_blank() && report.detections.is_empty();
        // The matched filters cancel nothing, so what they leave says nothing.
        if let Some(Search { active, .. }) = search {
            report.occupancy =
                (!block.is_blank()).then(|| block.residual.occupancy(&plan, block.core.clone()));
            report.residue = residue::measure(&plan, block, active, &report.detections);
            self.learn_links(block, active, report);
        }
        self.probe.reset();
    }

    fn collect_findings(&mut self, block: &mut Block, active: &ActiveSet) {
        block.findings.clear();
        self.products.clear();
        self.background = slivers::background(&self.plan, block, &mut self.powers);
        (0..active.members.len()).for_each(|index| _ = self.add_finding(block, active, index));
    }

    /// A member that may be a product, or a sliver of another signal, is no finding, unless a confirmed track expects it.
    fn add_finding(
        &mut self,
        block: &mut Block,
        active: &ActiveSet,
        index: usize,
    ) -> Option<Finding> {
        let member = &active.members[index];
        if payloads::may_be_orphan(&self.plan, &member.burst) {
            return None;
        }
        let mut finding = Finding {
            member: Some(index),
            ..self
                .sic
                .canceller
                .fitter
                .finding(&block.residual, &member.burst, member.score)
        };
        let plan = &*self.plan;
        let is_expected = self.tracks.expected(plan, &finding);
        // Unless bursts can be cut anywhere, one that its track expects is whole, however it fades.
        let is_visible = member.burst.received_periods > plan.repeats as f64 / 2.0;
        finding.whole |= is_visible && !back_to_back::possible(plan) && is_expected;
        let is_product = may_be_product(plan, &mut self.sic.canceller.fitter, block, active, index);
        // Even if it is expected: should it be a product after all, its parent's waveform will take it in.
        self.products.extend(is_product.then_some(index));
        if !is_expected
            && (is_product
                || slivers::may_be_sliver(
                    plan,
                    &mut self.sic.canceller.fitter,
                    block,
                    active,
                    index,
                    self.background,
                ))
        {
            return None;
        }
        block.findings.push(finding);
        Some(finding)
    }

    /// Moves every track past its slots that begin before `end`, and lists the cells to be probed.
    fn pass_slots(&mut self, block: &Block, prior: Option<&Prior>, end: f64) {
        let plan = &*self.plan;
        self.cells.clear();
        for (code, track) in self.tracks.all_mut() {
            while track.next_start() < end {
                if track.next_start() + plan.burst > block.residual.len() as f64 + plan.chip {
                    track.step(plan, 1.0);
                    continue;
                }
                let cell = prior.zip(track.next_cell(plan, code));
                let needed = if track.is_marginal() {
                    plan.thresholds.faint_cell
                } else {
                    plan.thresholds.cell
                };
                let unprobed = cell
                    .filter(|(prior, cell)| track.is_marginal() || !was_probed(plan, prior, cell));
                self.cells.extend(unprobed.map(|(_, cell)| (cell, needed)));
                let span = track.next_start()..track.next_start() + plan.burst;
                let share = f64::from(block.residual.share(span).mean);
                track.pass_slot(plan, cell.map(|_| needed), share);
            }
        }
    }

    fn probe_cells(&mut self, block: &mut Block, active: &mut ActiveSet) {
        for index in 0..self.cells.len() {
            let (plan, (cell, needed)) = (&*self.plan, self.cells[index]);
            if is_taken(plan, active, &cell)
                || self
                    .selector
                    .is_repeat(plan, cell.code, block.first_index as f64 + cell.start)
            {
                continue;
            }
            let (residual, learnt) = (&mut block.residual, self.links.waveform(cell.code));
            let found = self.sic.canceller.fitter.probe(
                &mut self.probe,
                residual,
                &cell,
                learnt,
                TOLERANCE_CHIPS,
            );
            let Some((geometry, energy)) = found else {
                continue;
            };
            let proposal = Proposal {
                code: cell.code,
                geometry,
                learnt,
                needed,
                tentative: false,
            };
            if stands_out(plan, residual, &geometry, energy, needed)
                && self.sic.canceller.admit(residual, active, proposal)
            {
                let member = active.members.len() - 1;
                self.sic.canceller.rescore(residual, active, member);
                let finding = self.add_finding(block, active, member);
                self.pending.extend(finding.filter(|finding| finding.whole));
            }
        }
    }

    fn judge(
        &mut self,
        block: &Block,
        active: Option<&ActiveSet>,
        mut finding: Finding,
    ) -> Option<Detection> {
        let plan = &*self.plan;
        let is_strong = finding.score > STRONG_RATIO * plan.thresholds.alone;
        if let (Some(active), Some(index), false) = (active, finding.member, is_strong) {
            let log_odds = |member: usize| {
                let mut findings = block.findings.iter();
                let other = findings.find(|other| other.member == Some(member))?;
                Some(self.tracks.log_odds(plan, other))
            };
            finding.score = self
                .joint
                .lone_score(plan, active, &block.residual, index, log_odds);
        }
        self.selector.note(block.first_index as f64, &finding);
        // Tentative tracks rely on noise that does not come back.
        if block.is_looped
            && finding.score < plan.thresholds.alone
            && !self.tracks.expected(plan, &finding)
        {
            return None;
        }
        let mut verdict = self.tracks.update(plan, &finding);
        if active.is_none() {
            (verdict.detected, verdict.significance) =
                (true, plan.cfar.significance(finding.score));
        }
        if verdict.probability > SURE && is_strong {
            self.sure.push(finding);
        }
        let node = plan.node_of_code[finding.code].filter(|_| verdict.detected)?;
        let member = active
            .zip(finding.member)
            .map(|(active, index)| &active.members[index]);
        Some(Detection {
            payload: member.and_then(|member| member.burst.payload.word),
            ..detection(plan, block, node, &finding, verdict)
        })
    }

    fn learn_links(&mut self, block: &mut Block, active: &mut ActiveSet, report: &mut Report) {
        for finding in &self.sure {
            self.links.learn(
                &mut self.sic.canceller,
                block,
                active,
                finding,
                &self.products,
            );
        }
        self.links.revise(&mut self.sic.canceller.fitter);
        for detection in &report.detections {
            if !report.channels.contains(detection.node) {
                self.links.describe(detection.node, &mut report.channels);
            }
        }
    }
}

fn was_probed(plan: &Plan, prior: &Prior, cell: &Cell) -> bool {
    prior.cells_of(cell.code).any(|probed| {
        (probed.start - cell.start).abs() < SAME_CELL * plan.chip + probed.deviation
            && (probed.omega - cell.omega).abs() < plan.omega_of_cycles(SAME_CELL)
    })
}

/// A finding in the stream's own terms.
fn detection(
    plan: &Plan,
    block: &Block,
    node: u32,
    finding: &Finding,
    verdict: Verdict,
) -> Detection {
    let start = finding.geometry.leading_edge(plan);
    // A burst on the boundary may be measured a little before it.
    let slot = ((start - block.residual.slot_origin + 0.75 * plan.chip) / plan.slot).floor();
    Detection {
        node,
        slot: slot as u64,
        time_s: (block.first_index as f64 + start) / plan.rate,
        delay_chips: (start - block.residual.slot_origin - slot * plan.slot) / plan.chip,
        cfo_hz: finding.fine_omega / TAU * plan.rate,
        snr_db: 10.0 * finding.snr.log10(),
        power_dbfs: 10.0
            * (finding.snr * block.residual.levels.noise_floor * block.unit_power / plan.period)
                .log10(),
        is_clipped: (block.clipped.iter())
            .any(|span| span.start < start + plan.burst && start < span.end),
        payload: None,
        probability: verdict.probability,
        significance: verdict.significance,
        overpowered_by: overpowering(plan, &block.findings, finding),
    }
}

/// The node of the strongest of `all` that overlaps `finding` and outweighs it.
fn overpowering(plan: &Plan, all: &[Finding], finding: &Finding) -> Option<u32> {
    let is_over = |other: &&Finding| {
        other.snr > finding.snr
            && (other.geometry.start - finding.geometry.start).abs() < plan.burst
            && plan.node_of_code[other.code].is_some()
    };
    let strongest = all
        .iter()
        .filter(is_over)
        .max_by(|a, b| a.snr.total_cmp(&b.snr))?;
    plan.node_of_code[strongest.code]
}
