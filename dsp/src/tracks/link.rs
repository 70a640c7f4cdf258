//! A track's link: what it has learnt of its node's waveform and channel. It ends with the track.

use std::sync::Arc;

use crate::block::burst::Burst;
use crate::block::waveform::Waveform;
use crate::fit::{Fitter, WaveformLearner};
use crate::plan::Plan;
use crate::report::channel::ImpulseResponse;

/// A node's first bursts are all averaged, and so are later ones that leave the residual above the noise.
/// Otherwise one in this many is, which follows a slow change at little cost.
const SAMPLING: u32 = 8;
/// A link counts as moving once its learnt taps have missed this share of the energy in `MISSES` bursts in a
/// row. The learnt taps are tried again after about `MOVING_BURSTS`. Empirical.
const MISSED_SHARE: f64 = 0.01;
const MISSES: u32 = 3;
const MOVING_BURSTS: u32 = 500;

#[derive(Debug, Default)]
pub(crate) struct Link {
    pub learner: WaveformLearner,
    /// Bursts since the last that was averaged.
    passed_over: u32,
    /// The learner's count of bursts when its waveform was last revised.
    revised_at: u32,
    /// The bursts in a row whose paths were not as predicted.
    misses: u32,
    /// The revision of the waveform that `response` was measured for.
    described: Option<u64>,
    response: ImpulseResponse,
}

impl Link {
    /// What to draw the node's bursts with, unless the ideal waveform will do.
    pub fn waveform(&self) -> Option<&Arc<Waveform>> {
        self.learner.current()
    }

    /// Adopts the link model that was fitted to this burst, if one was.
    pub fn follow(&mut self, burst: &Burst) {
        let is_missed = burst.learnt.is_some() && burst.own_energy > MISSED_SHARE * burst.energy();
        self.misses = match self.misses {
            MOVING_BURSTS.. => 0,
            misses if is_missed || misses >= MISSES => misses + 1,
            _ => 0,
        };
        if burst.own_parameters > 0 {
            self.learner.adopt(&burst.link, self.misses >= MISSES);
        }
    }

    /// Whether to average in the next burst.
    pub fn samples(&mut self, is_raised: bool) -> bool {
        let is_due =
            is_raised || self.learner.bursts() < SAMPLING || self.passed_over + 1 >= SAMPLING;
        self.passed_over = if is_due { 0 } else { self.passed_over + 1 };
        is_due
    }

    /// Works out the waveform anew, if its average has grown by half or by [`SAMPLING`] bursts.
    pub fn revise(&mut self, fitter: &mut Fitter, code: usize) {
        let added = self.learner.bursts() - self.revised_at;
        if added > 0 && added >= (self.revised_at / 2).min(SAMPLING) {
            fitter.revise(code, &mut self.learner);
            self.revised_at = self.learner.bursts();
        }
    }

    pub fn response(&mut self, plan: &Plan) -> &ImpulseResponse {
        let revision = self.learner.revision();
        if self.described.replace(revision) != Some(revision) {
            let learnt = self.learner.current();
            self.response
                .measure(plan, learnt.map_or(&[], |learnt| &learnt.link.taps));
        }
        &self.response
    }
}
