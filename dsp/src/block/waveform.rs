//! How a node's received bursts differ from the ideal waveform: multipath and transmitter impairments.

use num_complex::Complex32;

/// A delayed copy of the main path.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PathTap {
    /// Working samples after the main path. It may be negative.
    pub lag: isize,
    /// Against the main path, with the carrier taken off.
    pub gain: Complex32,
}

/// A Hammerstein model of a link: the sender's modulator or amplifier, then multipath and the radios' filters.
#[derive(Clone, Debug, Default)]
pub(crate) struct LinkModel {
    /// The amplifier's third-order coefficient, for a signal of unit power.
    pub cubic: Complex32,
    /// With GFSK, the sender's modulation index less the profile's.
    pub index_error: f32,
    /// What is added to the main path, by rising lag.
    pub taps: Vec<PathTap>,
}

impl LinkModel {
    /// Makes room for so many taps at once, rather than as a stream happens to need them.
    pub fn reserve(&mut self, taps: usize) {
        self.taps.reserve(taps.saturating_sub(self.taps.len()));
    }

    pub fn is_ideal(&self) -> bool {
        self.taps.is_empty() && self.cubic == Complex32::ZERO && self.index_error == 0.0
    }

    pub fn clear(&mut self) {
        (self.cubic, self.index_error) = (Complex32::ZERO, 0.0);
        self.taps.clear();
    }

    /// Like `clone_from`, in the memory that is already there.
    pub fn copy_from(&mut self, other: &Self) {
        (self.cubic, self.index_error) = (other.cubic, other.index_error);
        self.taps.clone_from(&other.taps);
    }
}

/// A track's waveform, as learnt from its own bursts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Waveform {
    /// The number of bursts averaged.
    pub bursts: u32,
    pub link: LinkModel,
    /// Whether its paths change too fast to be predicted. Each burst then finds its own.
    pub is_moving: bool,
    /// The mean error of the link model over a burst of unit gain: power ramp, LO leakage and oscillator
    /// pulling. It is sampled with the CFO removed, aligned to the chips. Empty if none is measurable.
    pub deviation: Vec<Complex32>,
}
