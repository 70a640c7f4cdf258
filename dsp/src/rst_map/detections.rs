//! Turns each block's findings into detections: one a burst, in the stream's own terms.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::back_to_back;
use super::tracks::Tracks;
use crate::block::noise_floor::NoiseEstimate;
use crate::block::prior::Prior;
use crate::block::{Block, Finding};
use crate::plan::Plan;
use crate::report::{Detection, Report};

/// What earlier blocks detected.
#[derive(Debug)]
pub(super) struct DetectionHistory {
    plan: Arc<Plan>,
    tracks: Tracks,
    noise: NoiseEstimate,
    /// By code, the stream's working sample at which its last detection started.
    last_starts: Vec<f64>,
    kept: Vec<Finding>,
}

impl DetectionHistory {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            tracks: Tracks::new(plan),
            noise: NoiseEstimate::default(),
            last_starts: vec![f64::NEG_INFINITY; plan.period_chips],
            kept: Vec::new(),
        }
    }

    pub fn update_prior(&self, prior: &mut Prior) {
        prior.noise = self.noise;
        prior.set_neighbors(&self.plan, self.tracks.known_neighbors(&self.plan));
    }

    /// Blocks must come in the stream's order. `detections` is memory to reuse.
    pub fn record(&mut self, block: &mut Block, mut detections: Vec<Detection>) -> Report {
        self.select(block);
        self.noise = block.levels.noise.scaled(block.unit_power);
        let plan = &*self.plan;
        self.tracks.age(block.core.len() as f64 / plan.slot);
        detections.clear();
        for finding in &self.kept {
            let Some(node) = plan.node_of_code[finding.code] else {
                continue;
            };
            self.last_starts[finding.code] = block.first_index as f64 + finding.geometry.start;
            let start = finding.geometry.leading_edge(plan);
            // A burst on the boundary may be measured a little before it.
            let slot = ((start - block.slot_origin + 0.75 * plan.chip) / plan.slot).floor();
            detections.push(Detection {
                node,
                slot: slot as u64,
                time_s: (block.first_index as f64 + start) / plan.rate,
                delay_chips: (start - block.slot_origin - slot * plan.slot) / plan.chip,
                cfo_hz: finding.geometry.omega / TAU * plan.rate,
                snr_db: 10.0 * finding.snr.log10(),
                probability: self.tracks.update(plan, finding),
                significance: match finding.maybe_intermod {
                    true => 0.0,
                    false => plan.cfar.significance(finding.score),
                },
                overpowered_by: overpowering(plan, &block.findings, finding),
            });
        }
        Report {
            span_s: block.span_s(),
            detections,
            noise_dbfs: 10.0 * (block.levels.noise_floor * block.unit_power / plan.chip).log10(),
            estimated_neighbors: self.tracks.estimated_neighbors(plan),
        }
    }

    /// Keeps the findings that this block answers for, earliest first. A node's bursts never
    /// overlap, so of several that do, the weaker are its multipath and IQ images.
    fn select(&mut self, block: &mut Block) {
        let plan = &*self.plan;
        let apart = plan.burst - plan.period / 2.0;
        block
            .findings
            .retain(|finding| plan.node_of_code[finding.code].is_some());
        if back_to_back::possible(plan) {
            block.findings.sort_unstable_by(|a, b| {
                a.code
                    .cmp(&b.code)
                    .then(a.geometry.start.total_cmp(&b.geometry.start))
            });
            self.kept.clear();
            for findings in block.findings.chunk_by(|a, b| a.code == b.code) {
                let last_start = self.last_starts[findings[0].code] - block.first_index as f64;
                back_to_back::divide(plan, findings, last_start, &mut self.kept);
            }
            std::mem::swap(&mut self.kept, &mut block.findings);
        }
        block
            .findings
            .sort_unstable_by(|a, b| a.code.cmp(&b.code).then(b.snr.total_cmp(&a.snr)));
        self.kept.clear();
        for finding in block.findings.iter().filter(|finding| finding.whole) {
            let mut stronger = self
                .kept
                .iter()
                .rev()
                .take_while(|kept| kept.code == finding.code);
            if stronger.all(|kept| (kept.geometry.start - finding.geometry.start).abs() >= apart) {
                self.kept.push(*finding);
            }
        }
        // Two blocks may place a burst either side of their boundary, so they overlap a little.
        let earliest = if block.core.start == 0 {
            f64::NEG_INFINITY
        } else {
            block.core.start as f64 - plan.period
        };
        self.kept.retain(|finding| {
            let start = finding.geometry.start;
            let repeated =
                (block.first_index as f64 + start - self.last_starts[finding.code]) < apart;
            (earliest..block.core.end as f64).contains(&start) && !repeated
        });
        self.kept.sort_unstable_by(|a, b| {
            a.geometry
                .start
                .total_cmp(&b.geometry.start)
                .then(a.code.cmp(&b.code))
        });
    }
}

/// The node of the strongest of `all` that overlaps `finding` and outweighs it.
fn overpowering(plan: &Plan, all: &[Finding], finding: &Finding) -> Option<u32> {
    let is_over = |other: &&Finding| {
        other.snr > finding.snr
            && (other.geometry.start - finding.geometry.start).abs() < plan.burst
    };
    let strongest = (all.iter().filter(is_over)).max_by(|a, b| a.snr.total_cmp(&b.snr))?;
    plan.node_of_code[strongest.code]
}
