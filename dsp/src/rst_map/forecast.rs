//! The filter's state as one block left it, kept to brief a later block with.

use std::sync::Arc;

use super::filter::SetFilter;
use crate::block::Block;
use crate::block::prior::{FaintNode, Prior};
use crate::block::waveform::Waveform;
use crate::plan::Plan;
use crate::residual::levels::NoiseEstimate;
use crate::tracks::{Track, elapsed};

#[derive(Clone, Debug, Default)]
pub(super) struct Forecast {
    /// The confirmed tracks with their codes, by code.
    tracks: Vec<(usize, Track)>,
    /// The first sample of that block, from which the tracks count their time.
    origin: u64,
    generation: u64,
    waveforms: Vec<Option<Arc<Waveform>>>,
    /// In the input's units.
    noise: NoiseEstimate,
}

impl Forecast {
    pub fn take_from(&mut self, filter: &SetFilter, block: &Block) {
        (self.origin, self.generation) = (block.first_index, block.generation);
        self.tracks.clear();
        self.tracks.extend(
            filter
                .tracks
                .confirmed()
                .map(|(code, track)| (code, *track)),
        );
        self.waveforms.clear();
        self.waveforms.extend(filter.links.waveforms());
        self.noise = block.residual.levels.noise.scaled(block.unit_power);
    }

    /// Predicts the cells of every burst that would show in `block`.
    pub fn predict(&self, plan: &Plan, block: &Block, prior: &mut Prior) {
        let length = block.residual.len() as f64;
        prior.noise = self.noise;
        prior.waveforms.clone_from(&self.waveforms);
        prior.cells.clear();
        prior.faint.clear();
        if self.generation != block.generation {
            return prior.waveforms.clear();
        }
        let Some(elapsed) = elapsed(self.origin, block.first_index) else {
            return;
        };
        for &(code, mut track) in &self.tracks {
            track.count_from(elapsed);
            if track.is_faint() {
                prior.faint.push(FaintNode {
                    code,
                    omega: track.omega(),
                    roams: track.roams(plan),
                    is_usually_faint: track.is_usually_faint(),
                });
            }
            track.skip_to(plan, plan.period / 2.0 - plan.burst);
            while track.next_start() < length - plan.period / 2.0 {
                prior.cells.extend(track.next_cell(plan, code));
                track.step(plan, 1.0);
            }
        }
    }
}
