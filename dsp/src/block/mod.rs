//! The block of samples that passes from stage to stage, and the models of the bursts in it.

pub(crate) mod active_set;
pub(crate) mod atom;
pub(crate) mod burst;
pub(crate) mod geometry;
pub(crate) mod payload;
pub(crate) mod prior;
pub(crate) mod waveform;
pub(crate) mod windows;

use std::ops::Range;

use num_complex::Complex32;

use self::active_set::ActiveSet;
use self::geometry::Geometry;
use self::prior::Prior;
use self::windows::Windows;
use crate::plan::Plan;
use crate::residual::Residual;

/// How well a confirmed track foresaw a burst. A silent node's cell may hold the residue of a stronger one, so
/// the level counts as well as the time and the carrier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Expectation {
    None,
    /// Hardly any of the node's bursts are so faint.
    TooFaint,
    /// Under half of its mean power.
    Faded,
    Usual,
}

/// What has been measured of a burst, timed from its block's first sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measurement {
    pub code: usize,
    pub geometry: Geometry,
    /// Energy over the noise density that surrounds it, whatever that noise is made of.
    pub score: f64,
    /// Energy of one period over the noise floor.
    pub snr: f64,
    /// The share of its energy that the noise map's weights leave.
    pub share: f64,
    /// Whether it looks like a whole burst, rather than a piece that is only worth cancelling.
    pub whole: bool,
    /// Its CFO from the phase change between periods: more precise than the geometry's, but less robust.
    pub fine_omega: f64,
    /// The energy gained by starting a period earlier, and a period later, in units of one period's energy.
    pub slip_gains: [f64; 2],
    /// Its index in the active set, where it has been cancelled.
    pub member: Option<usize>,
    /// The first of its periods that holds signal, and the one after the last.
    pub occupied: (usize, usize),
    pub expectation: Expectation,
}

/// A span in which the ADC clipped, and how many working samples of it did.
#[derive(Clone, Debug)]
pub(crate) struct ClippedRun {
    pub span: Range<f64>,
    pub samples: f64,
}

/// The stage that last worked on a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Progress {
    #[default]
    Cut,
    /// Its prediction waits until the block before it has been reported on.
    Deferred,
    Predicted,
    Despread,
    Searched,
    Refitted,
}

/// A block's search state, from its prediction to its report.
#[derive(Debug, Default)]
pub(crate) struct Search {
    pub prior: Prior,
    pub active: ActiveSet,
    /// For each of the prior's cells, the [`ActiveSet::change`] at which it is next probed.
    pub probes_due: Vec<f64>,
    /// Whether every loud window has been searched. The residual is then treated as noise, whatever its
    /// spectrum.
    pub is_settled: bool,
}

/// A stretch of signal, and what the stages so far have made of it.
///
/// Blocks overlap, so that each is worked on alone and any may be dropped.
#[derive(Debug, Default)]
pub struct Block {
    /// Its working samples. RST-MAP leaves them with every burst cancelled.
    pub(crate) residual: Residual,
    /// The input power that corresponds to a power of one in this block.
    pub(crate) unit_power: f64,
    /// The smallest step between the input's values, on the scale of `samples`. Zero if all are the same.
    pub(crate) quantizer_step: f64,
    /// Whether the very same samples have come before, as when a recording is played in a loop.
    pub(crate) is_looped: bool,
    pub(crate) clipped: Vec<ClippedRun>,
    /// How often the receiver had been told to forget its tracks, by this block's start.
    pub(crate) generation: u64,
    /// The stream's count of working samples at `samples[0]`.
    pub(crate) first_index: u64,
    /// The samples that this block reports on. The rest is overlap with its neighbors.
    pub(crate) core: Range<usize>,
    pub(crate) span_s: Range<f64>,
    pub(crate) windows: Windows,
    pub(crate) measurements: Vec<Measurement>,
    pub(crate) search: Option<Search>,
    pub(crate) progress: Progress,
    pub(crate) thinned: bool,
}

impl Block {
    /// Asks for less work on this block, before it is despread. Known neighbors and loud bursts are
    /// heard as ever, but a faint newcomer is looked for a quarter as often.
    pub fn thin(&mut self) {
        self.thinned = true;
    }

    /// Runs `work` and moves the block to stage `to`, if it is at stage `from`.
    pub(crate) fn advance(
        &mut self,
        [from, to]: [Progress; 2],
        work: impl FnOnce(&mut Self, &mut Search),
    ) {
        if let Some(mut search) = self.search.take_if(|_| self.progress == from) {
            work(self, &mut search);
            (self.search, self.progress) = (Some(search), to);
        }
    }

    /// The share of the samples in `span` that were clipped, if each run is even.
    pub(crate) fn clipped_share(&self, span: Range<f64>) -> f64 {
        let within = |run: &ClippedRun| {
            let shared = run.span.end.min(span.end) - run.span.start.max(span.start);
            run.samples * shared.max(0.0) / (run.span.end - run.span.start)
        };
        self.clipped.iter().map(within).sum::<f64>() / (span.end - span.start)
    }

    /// Whether the input never changed.
    pub(crate) fn is_blank(&self) -> bool {
        self.quantizer_step == 0.0
    }

    /// The starts of the bursts that it reports. Two blocks may place a burst either side of their
    /// boundary, so these overlap a little.
    pub(crate) fn own_starts(&self, plan: &Plan) -> Range<f64> {
        let earliest = match self.core.start {
            0 => f64::NEG_INFINITY,
            start => start as f64 - plan.period,
        };
        earliest..self.core.end as f64
    }

    /// Whether this block should search a window for faint bursts. Those in the margins belong to another
    /// block, and are too weak to disturb this one.
    pub(crate) fn owns_window(&self, plan: &Plan, window: usize) -> bool {
        let span = &self.windows.as_slice()[window].span;
        span.end > self.core.start as f64 - plan.period
            && span.start < self.core.end as f64 + plan.burst
    }

    /// Once it has been reported on, the samples of [`Self::span_s`] with every burst cancelled. They are
    /// centred on the channel, at the [working rate](crate::stages::Synchronizer::working_rate).
    pub fn residual(&self) -> impl Iterator<Item = Complex32> {
        let scale = self.unit_power.sqrt() as f32;
        let samples = &self.residual.unweighted()[self.core.clone()];
        samples.iter().map(move |x| x * scale)
    }

    /// The stream time that this block reports on.
    pub fn span_s(&self) -> Range<f64> {
        self.span_s.clone()
    }
}
