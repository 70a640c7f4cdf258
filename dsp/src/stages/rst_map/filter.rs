//! The serial part of RST-MAP: steps through a searched block in time order, and updates the tracks.
//!
//! The search used predictions several blocks old. The tracks are current here, so this is where faint and
//! new tracks are probed, and where each measurement is accepted or rejected.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::evidence::MAX_PRODUCT_SHARE;
use super::evidence::SpurBound;
use super::joint::Joint;
use super::own_floor::OwnFloor;
use super::select::Selector;
use super::{links, residue};
use crate::block::active_set::ActiveSet;
use crate::block::prior::{Cell, Prior};
use crate::block::{Block, Expectation, Measurement, Search};
use crate::plan::Plan;
use crate::report::{Detection, Report};
use crate::sic::{STRONG_RATIO, payloads};
use crate::stages::despread::Despreader;
use crate::stages::filter_bank::FilterBank;
use crate::tracks::{Link, LinkMeters, Tracks, Verdict};

/// Cells are probed, and measurements judged, this many times a slot.
const STEPS_PER_SLOT: f64 = 4.0;
/// A cell counts as already probed if the search came this close, in chips and in cycles per period.
const SAME_CELL: f64 = 0.2;
/// A node's waveform is learnt from measurements of at least this probability.
const MIN_LEARNING_PROBABILITY: f64 = 0.999;

#[derive(Debug)]
pub(super) struct SetFilter {
    plan: Arc<Plan>,
    pub tracks: Tracks,
    pub bank: FilterBank,
    selector: Selector,
    spur_bound: SpurBound,
    joint: Joint,
    /// The measurements yet to be judged, latest first, and those judged, each with whether it will be learnt from.
    pending: Vec<Measurement>,
    detected: Vec<(Measurement, bool)>,
    cells: Vec<Cell>,
    probes_due: Vec<f64>,
    /// The share of a burst that each of the cells would show.
    cell_shares: Vec<f64>,
    meters: LinkMeters,
    /// The link used for a burst that has no track.
    ideal_link: Link,
    own_floor: OwnFloor,
    /// The block's floor over the receiver's own.
    rise: f64,
    /// The generation of the last block.
    generation: u64,
}

impl SetFilter {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            tracks: Tracks::new(plan),
            bank: FilterBank::new(plan),
            selector: Selector::new(plan),
            spur_bound: SpurBound::default(),
            joint: Joint::new(),
            pending: Vec::new(),
            detected: Vec::new(),
            cells: Vec::new(),
            probes_due: Vec::new(),
            cell_shares: Vec::new(),
            meters: LinkMeters::new(plan),
            ideal_link: Link::default(),
            own_floor: OwnFloor::default(),
            rise: 1.0,
            generation: 0,
        }
    }

    /// Blocks must come in the stream's order. With no `search`, the measurements are the filter bank's.
    pub fn run(&mut self, block: &mut Block, mut search: Option<&mut Search>, report: &mut Report) {
        let plan = Arc::clone(&self.plan);
        let own = block.own_starts(&plan);
        if std::mem::replace(&mut self.generation, block.generation) != block.generation {
            (self.tracks, self.own_floor) = (Tracks::new(&plan), OwnFloor::default());
            self.meters.close_all();
        }
        self.tracks.count_from(block.first_index);
        report.detections.clear();
        report.channels.clear();
        report.faint_links.clear();
        self.detected.clear();
        if let Some(search) = &mut search {
            self.bank
                .revisit(block, search, |canceller, block, active| {
                    links::catch_up(
                        &plan,
                        canceller,
                        &mut block.residual,
                        active,
                        &mut self.tracks,
                    )
                });
            self.bank.despreader.cells.reset();
        }
        let floor = block.residual.levels.noise_floor * block.unit_power;
        self.rise = self.own_floor.rise(floor, block.span_s.start);
        if let Some(Search { active, .. }) = &search {
            block.measurements.clear();
            self.spur_bound.reset(&plan, &block.residual);
            (0..active.members.len()).for_each(|index| _ = self.measure(block, active, index));
        }
        self.selector.select(&plan, block, &mut self.pending);
        self.tracks.age(block.core.len() as f64 / plan.slot);
        let mut now = own.start.max(-plan.chip);
        self.tracks
            .all_mut()
            .for_each(|(_, track)| track.skip_to(&plan, now));
        while now < own.end {
            now += plan.slot / STEPS_PER_SLOT;
            // Probe ahead, so that overlapping bursts are cancelled before a measurement is judged.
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
            while let Some(measurement) = self
                .pending
                .pop_if(|next| next.geometry.start < now || now >= own.end)
            {
                let active = search.as_deref().map(|search| &search.active);
                report
                    .detections
                    .extend(self.judge(block, active, measurement));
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
        let slots = block.core.len() as f64 / plan.slot;
        self.meters.end_block(&plan, slots, &mut report.faint_links);
        report.noise_dbfs = 10.0 * (floor / self.rise / plan.chip).log10();
        report.estimated_neighbors = self.tracks.estimated_neighbors(&plan);
        report.is_blank = block.is_blank() && report.detections.is_empty();
        // The matched-filter detector cancels nothing, so it has no residual to diagnose.
        if let Some(Search { active, .. }) = search {
            let measured =
                block.core.start.max(payloads::orphans_end(&plan) as usize)..block.core.end;
            report.occupancy = (!block.is_blank() && !measured.is_empty())
                .then(|| block.residual.occupancy(&plan, measured).raised(self.rise));
            // A block with no weight left says nothing of the channel.
            report
                .occupancy
                .take_if(|occupancy| !occupancy.loss_db.is_finite());
            report.residue = residue::measure(&plan, block, active, &report.detections);
            self.learn_links(block, active, report);
        }
    }

    /// Measures a member of the active set. Returns `None` if it may be spurious and no confirmed track
    /// expects it.
    fn measure(
        &mut self,
        block: &mut Block,
        active: &ActiveSet,
        index: usize,
    ) -> Option<Measurement> {
        let (plan, member) = (&*self.plan, &active.members[index]);
        if payloads::may_be_orphan(plan, &member.burst) {
            return None;
        }
        let fitter = &mut self.bank.canceller().fitter;
        let mut measurement = fitter.measurement(&block.residual, &member.burst, member.score);
        (measurement.member, measurement.share) = (Some(index), measurement.share / self.rise);
        measurement.expectation = self.tracks.expectation(plan, &measurement);
        if measurement.expectation <= Expectation::TooFaint
            && member.burst.energy() < self.spur_bound.energy(plan, fitter, block, active, index)
        {
            return None;
        }
        // A burst that its track expects counts as whole even in a fade, except in a gapless run, which can
        // be cut anywhere.
        let is_visible = member.burst.received_periods > plan.repeats as f64 / 2.0;
        let is_expected = measurement.expectation > Expectation::None;
        measurement.whole |= is_visible && !plan.is_gapless() && is_expected;
        block.measurements.push(measurement);
        Some(measurement)
    }

    /// Moves every track past its slots that begin before `end`, and lists the cells to be probed.
    fn pass_slots(&mut self, block: &Block, prior: Option<&Prior>, end: f64) {
        let plan = &*self.plan;
        self.cells.clear();
        self.cell_shares.clear();
        for (code, track) in self.tracks.all_mut() {
            while track.next_start() < end {
                if track.next_start() + plan.burst > block.residual.len() as f64 + plan.chip {
                    track.step(plan, 1.0);
                    continue;
                }
                let cell = prior.zip(track.next_cell(plan, code));
                let span = track.next_start()..track.next_start() + plan.burst;
                let share = f64::from(block.residual.share(span).mean) / self.rise;
                let is_marginal = track.is_marginal(plan, share);
                let min_score = if is_marginal {
                    plan.thresholds.faint_cell
                } else {
                    plan.thresholds.cell
                };
                let threshold = cell.as_ref().map(|_| min_score);
                let unprobed = cell.filter(|(prior, cell)| {
                    (is_marginal || !was_probed(plan, prior, cell))
                        && !self.selector.is_repeat(
                            plan,
                            code,
                            block.first_index as f64 + cell.start,
                        )
                });
                let is_metered = track.confirmed && is_marginal && !track.is_unslotted(plan);
                if track.confirmed && !is_marginal {
                    self.meters.close(code);
                }
                if let Some((_, cell)) = unprobed {
                    self.cells.push(Cell {
                        min_score,
                        is_metered,
                        ..cell
                    });
                    self.cell_shares.push(share);
                }
                track.pass_slot(plan, threshold, share);
            }
        }
    }

    fn probe_cells(&mut self, block: &mut Block, active: &mut ActiveSet) {
        let Despreader {
            canceller, cells, ..
        } = &mut self.bank.despreader;
        let first = active.members.len();
        self.probes_due.clear();
        self.probes_due.resize(self.cells.len(), 0.0);
        let is_any_admitted = cells.run(
            &self.plan,
            canceller,
            &mut block.residual,
            active,
            (&self.cells, &mut self.probes_due),
        );
        // The meters take the noise to be circular and white.
        let is_plain = block.residual.levels.concentration(&self.plan) == 1.0;
        let measured = (self.cells.iter().zip(&self.cell_shares)).zip(&cells.energies);
        for ((cell, &share), energy) in measured.filter(|((cell, _), _)| cell.is_metered) {
            self.meters
                .add_cell(cell.code, energy.filter(|_| is_plain), share);
        }
        if is_any_admitted {
            canceller.rescore(&block.residual, active, first);
            for index in first..active.members.len() {
                let measurement = self.measure(block, active, index);
                self.pending
                    .extend(measurement.filter(|measurement| measurement.whole));
            }
        }
    }

    fn judge(
        &mut self,
        block: &Block,
        active: Option<&ActiveSet>,
        mut measurement: Measurement,
    ) -> Option<Detection> {
        // The tracks share their statistics, so one NaN would spoil them all for good.
        if !(measurement.score.is_finite() && measurement.share.is_finite()) {
            return None;
        }
        let plan = &*self.plan;
        let is_strong = measurement.score > STRONG_RATIO * plan.thresholds.blind;
        // Heavy excision leaves few dimensions, so codes correlate strongly and two false fits may cancel
        // each other.
        let is_sure = measurement.score * measurement.share > STRONG_RATIO * plan.thresholds.blind;
        if let (Some(active), Some(index), false) = (active, measurement.member, is_sure) {
            let log_odds = |member: usize| {
                let mut measurements = block.measurements.iter();
                let other = measurements.find(|other| other.member == Some(member))?;
                Some(self.tracks.log_odds(plan, other))
            };
            measurement.score =
                self.joint
                    .lone_score(plan, active, &block.residual, index, log_odds);
        }
        self.selector.note(block.first_index as f64, &measurement);
        // Tentative tracks assume independent noise, which a looped recording does not have.
        if block.is_looped
            && measurement.score < plan.thresholds.blind
            && self.tracks.expectation(plan, &measurement) == Expectation::None
        {
            return None;
        }
        let mut verdict = self.tracks.update(plan, &measurement);
        if active.is_none() {
            (verdict.detected, verdict.significance) =
                (true, plan.cfar.significance(measurement.score));
        }
        if verdict.detected {
            self.detected.push((
                measurement,
                verdict.probability > MIN_LEARNING_PROBABILITY && is_strong,
            ));
            if block.residual.received(measurement.geometry.span(plan)) > 0.99 {
                self.meters.add_detection(measurement.code);
            }
        }
        let node = plan.node_of_code[measurement.code].filter(|_| verdict.detected)?;
        let member = active
            .zip(measurement.member)
            .map(|(active, index)| &active.members[index]);
        Some(Detection {
            snr_db: 10.0 * (measurement.snr * self.rise).log10(),
            payload: member.and_then(|member| member.burst.payload.word),
            ..detection(plan, block, node, &measurement, verdict)
        })
    }

    /// Updates the tracks' channel estimates. It may refit bursts, so it runs last.
    fn learn_links(&mut self, block: &mut Block, active: &mut ActiveSet, report: &mut Report) {
        let (plan, canceller) = (&*self.plan, self.bank.canceller());
        for (measurement, _) in self.detected.iter().filter(|(_, is_sure)| *is_sure) {
            if let Some(track) = self.tracks.owner(
                plan,
                measurement.code,
                &measurement.geometry,
                measurement.score,
            ) {
                links::learn(
                    plan,
                    canceller,
                    &mut block.residual,
                    active,
                    (measurement, &block.measurements),
                    &mut track.link,
                );
            }
        }
        for (code, track) in self.tracks.all_mut() {
            track.link.revise(&mut canceller.fitter, code);
        }
        for (
            Measurement {
                code,
                geometry,
                score,
                ..
            },
            _,
        ) in &self.detected
        {
            if let Some(node) =
                plan.node_of_code[*code].filter(|&node| !report.channels.contains(node))
            {
                let track = self.tracks.owner(plan, *code, geometry, *score);
                let link = track.map_or(&mut self.ideal_link, |track| &mut track.link);
                report.channels.push(node, link.response(plan));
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

/// Converts a measurement to stream time and physical units.
fn detection(
    plan: &Plan,
    block: &Block,
    node: u32,
    measurement: &Measurement,
    verdict: Verdict,
) -> Detection {
    let start = measurement.geometry.leading_edge(plan);
    // A burst on the boundary may be measured a little before it.
    let slot = ((start - block.residual.slot_origin + 0.75 * plan.chip) / plan.slot).floor();
    let clipped_share = block.clipped_share(start..start + plan.burst);
    // Clipping mixes any three bursts into a fourth code, so a burst no stronger than that product may be
    // spurious.
    let stronger: f64 = overpowering(plan, &block.measurements, measurement)
        .map(|other| other.snr)
        .sum();
    let is_evidence = measurement.snr > MAX_PRODUCT_SHARE * clipped_share * stronger;
    let nodes = overpowering(plan, &block.measurements, measurement)
        .filter_map(|other| Some((other.snr, plan.node_of_code[other.code]?)));
    Detection {
        node,
        slot: slot as u64,
        time_s: (block.first_index as f64 + start) / plan.rate,
        delay_chips: (start - block.residual.slot_origin - slot * plan.slot) / plan.chip,
        cfo_hz: measurement.fine_omega / TAU * plan.rate,
        snr_db: 10.0 * measurement.snr.log10(),
        power_dbfs: 10.0
            * (measurement.snr * block.residual.levels.noise_floor * block.unit_power
                / plan.period)
                .log10(),
        is_clipped: clipped_share > 0.0,
        payload: None,
        probability: verdict.probability,
        significance: if is_evidence {
            verdict.significance
        } else {
            0.0
        },
        overpowered_by: nodes
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, node)| node),
    }
}

/// Those of `all` that overlap `measurement` and outweigh it.
fn overpowering<'a>(
    plan: &Plan,
    all: &'a [Measurement],
    measurement: &Measurement,
) -> impl Iterator<Item = &'a Measurement> {
    all.iter().filter(|other| {
        other.snr > measurement.snr
            && (other.geometry.start - measurement.geometry.start).abs() < plan.burst
    })
}
