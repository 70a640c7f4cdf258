//! The unit of work that passes from stage to stage.

pub(crate) mod geometry;
pub(crate) mod noise_floor;
pub(crate) mod prior;
pub(crate) mod windows;

use std::ops::Range;

use num_complex::Complex32;

use self::geometry::Geometry;
use self::noise_floor::PowerLevels;
use self::prior::Prior;
use self::windows::Windows;

/// A burst that a stage has found, timed from its block's first sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Finding {
    pub code: usize,
    pub geometry: Geometry,
    /// Energy over the noise density that surrounds it, whatever that noise is made of.
    pub score: f64,
    /// Energy of one period over the noise floor.
    pub snr: f64,
    /// Whether it looks like a whole burst, rather than a piece that is only worth cancelling.
    pub whole: bool,
    /// Whether it may be an intermodulation product of a stronger burst.
    pub maybe_intermod: bool,
    /// The first of its periods that holds signal, and the one after the last.
    pub occupied: (usize, usize),
}

/// A stretch of signal, and what the stages so far have made of it.
///
/// Blocks overlap, so that each is worked on alone and any may be dropped.
#[derive(Debug, Default)]
pub struct Block {
    /// Working samples, scaled to a power near one. RST-MAP leaves its residual here.
    pub(crate) samples: Vec<Complex32>,
    /// The input's power that a power of one stands for.
    pub(crate) unit_power: f64,
    /// The stream's count of working samples at `samples[0]`.
    pub(crate) first_index: u64,
    /// The samples that this block answers for. The rest is context.
    pub(crate) core: Range<usize>,
    /// Where slot 0 of the stream begins, counted from `samples[0]`.
    pub(crate) slot_origin: f64,
    pub(crate) span_s: Range<f64>,
    pub(crate) levels: PowerLevels,
    pub(crate) windows: Windows,
    pub(crate) findings: Vec<Finding>,
    pub(crate) prior: Option<Prior>,
    pub(crate) thinned: bool,
}

impl Block {
    /// Asks for less work on this block, before it is despread. Known neighbors and loud bursts are
    /// heard as ever, but a faint newcomer is looked for in only one window in four.
    pub fn thin(&mut self) {
        self.thinned = true;
    }

    /// The stream time that this block answers for.
    pub fn span_s(&self) -> Range<f64> {
        self.span_s.clone()
    }
}
