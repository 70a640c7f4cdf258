//! A snapshot of the tracks after one block, from which a later block is predicted.

use std::sync::Arc;

use crate::block::Block;
use crate::block::prior::{Cell, FaintNode, KnownWaveform, Prior};
use crate::block::waveform::Waveform;
use crate::plan::Plan;
use crate::residual::levels::NoiseEstimate;
use crate::tracks::{Track, Tracks, elapsed};

#[derive(Debug, Default)]
pub(super) struct Forecast {
    /// The confirmed tracks with their codes and waveforms, by code.
    tracks: Vec<(usize, Track, Option<Arc<Waveform>>)>,
    /// The first sample of that block, from which the tracks count their time.
    origin: u64,
    generation: u64,

    /// In the input's units.
    noise: NoiseEstimate,
    white_floor: Option<f64>,
}

impl Forecast {
    pub fn take_from(&mut self, tracks: &Tracks, block: &Block) {
        (self.origin, self.generation) = (block.first_index, block.generation);
        self.tracks.clear();
        self.tracks.extend(
            tracks
                .confirmed()
                .map(|(code, track)| (code, track.without_link(), track.link.waveform().cloned())),
        );
        self.noise = block.residual.levels.noise.scaled(block.unit_power);
        self.white_floor =
            (block.residual.levels.white_floor).map(|floor| floor * block.unit_power);
    }

    /// Predicts the cells of every burst that would show in `block`.
    pub fn predict(&self, plan: &Plan, block: &Block, prior: &mut Prior) {
        let length = block.residual.len() as f64;
        (prior.noise, prior.white_floor) = (self.noise, self.white_floor);
        prior.waveforms.clear();
        prior.cells.clear();
        prior.faint.clear();
        let Some(elapsed) =
            elapsed(self.origin, block.first_index).filter(|_| self.generation == block.generation)
        else {
            return;
        };
        for (code, track, learnt) in &self.tracks {
            let (code, mut track) = (*code, track.without_link());
            let omega = track.omega();
            prior
                .waveforms
                .extend(learnt.clone().map(|learnt| KnownWaveform {
                    code,
                    omega,
                    learnt,
                }));
            track.count_from(elapsed);
            if track.is_faint() {
                prior.faint.push(FaintNode {
                    code,
                    omega,
                    is_unslotted: track.is_unslotted(plan),
                    is_usually_faint: track.is_usually_faint(),
                });
            }
            track.skip_to(plan, plan.period / 2.0 - plan.burst);
            while track.next_start() < length - plan.period / 2.0 {
                prior
                    .cells
                    .extend(track.next_cell(plan, code).map(|cell| Cell {
                        learnt: learnt.clone(),
                        ..cell
                    }));
                track.step(plan, 1.0);
            }
        }
    }
}
