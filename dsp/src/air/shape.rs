//! How chips become a waveform. All that differs between the modulations and pulses is here.

use std::f64::consts::{LN_2, PI, SQRT_2, TAU};

use super::pulse::{PULSE_REACH, PulseTable, root_raised_cosine};

/// The variance, in square chips, of the main pulse in Laurent's decomposition of unfiltered MSK.
const MSK_PULSE_VARIANCE: f64 = 0.25;
/// As the modulation index nears one, both bit values end a chip on the same phase. Above this index the filter
/// therefore peaks in mid chip, and has the variance below. Derived: a half sine, one chip long.
const WIDE_INDEX: f64 = 0.75;
const WIDE_PULSE_VARIANCE: f64 = 0.07;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ChipShape {
    Rrc {
        rolloff: f64,
    },
    Rect,
    /// `sigma` is the Gaussian filter's standard deviation in chips, or zero.
    Gfsk {
        index: f64,
        sigma: f64,
    },
}

impl ChipShape {
    pub fn gfsk(index: f64, bt: f64) -> Self {
        let sigma = if bt == 0.0 {
            0.0
        } else {
            LN_2.sqrt() / (TAU * bt)
        };
        Self::Gfsk { index, sigma }
    }

    /// With GFSK, the phase in turns that one air bit adds.
    pub fn turns_per_chip(self) -> Option<f64> {
        match self {
            Self::Gfsk { index, .. } => Some(index / 2.0),
            _ => None,
        }
    }

    /// The table of one chip's pulse. With GFSK it holds the phase that the Gaussian filter adds to the linear
    /// ramp of an unfiltered bit. Rectangular chips need no table.
    pub fn table(self) -> Option<PulseTable> {
        match self {
            Self::Rrc { rolloff } => Some(PulseTable::new(|t| root_raised_cosine(t, rolloff))),
            Self::Rect => None,
            Self::Gfsk { sigma, .. } => Some(PulseTable::new(|t| {
                rounding(t + 0.5, sigma) - rounding(t - 0.5, sigma)
            })),
        }
    }

    /// GFSK's phase pulse: the fraction of a bit's phase change that is complete `chips` after its leading edge.
    pub fn phase_step(self, chips: f64) -> f64 {
        let sigma = if let Self::Gfsk { sigma, .. } = self {
            sigma
        } else {
            0.0
        };
        chips.clamp(0.0, 1.0) + rounding(chips, sigma) - rounding(chips - 1.0, sigma)
    }

    /// Chips before a burst's start, and after its end, that its waveform reaches.
    pub fn ringing_chips(self) -> f64 {
        match self {
            Self::Rrc { .. } => PULSE_REACH as f64,
            Self::Rect | Self::Gfsk { .. } => 0.0,
        }
    }

    /// The width of the main lobe, over the chip rate. With GFSK it is Carson's rule.
    pub fn bandwidth(self) -> f64 {
        match self {
            Self::Rrc { rolloff } => 1.0 + rolloff,
            Self::Rect => 2.0,
            Self::Gfsk { index, sigma } => index + if sigma > 0.2 { 0.75 } else { 1.0 },
        }
    }

    /// The bandwidth that a receiver must keep on either side of the carrier, over the chip rate.
    pub fn half_band_kept(self) -> f64 {
        match self {
            Self::Rrc { rolloff } => (1.0 + rolloff) / 2.0,
            Self::Rect => 1.5,
            // Empirical: a filtered signal has -35 dB of its power further out, an unfiltered one -28 dB.
            Self::Gfsk { index, sigma } => index / 2.0 + if sigma > 0.2 { 0.45 } else { 0.9 },
        }
    }

    /// The RMS bandwidth, over the chip rate.
    pub fn rms_bandwidth(self) -> f64 {
        match self {
            Self::Rrc { rolloff } => {
                (1.0 / 12.0 + rolloff.powi(2) * (0.25 - 2.0 / (PI * PI))).sqrt()
            }
            // At two samples a chip, each sample of delay turns the waveform by 60 degrees.
            Self::Rect => 1.0 / 3.0,
            Self::Gfsk { index, sigma } => {
                index / 2.0 / (1.0 + 2.0 * sigma / PI.sqrt() * (1.0 + 2.0 * sigma)).sqrt()
            }
        }
    }

    /// The filter matched to one chip, so many `chips` from its centre, at `samples` a chip. With GFSK
    /// it is a Gaussian as wide as Laurent's main pulse.
    pub fn matched_filter(self, chips: f64, samples: f64) -> f64 {
        match self {
            Self::Rrc { rolloff } => root_raised_cosine(chips, rolloff),
            Self::Rect => (0.5 + samples * (0.5 - chips.abs())).clamp(0.0, 1.0),
            Self::Gfsk { index, sigma } => {
                (-chips * chips / (2.0 * pulse_variance(index, sigma))).exp()
            }
        }
    }

    /// The chips either side beyond which that filter holds a thousandth of its energy.
    pub fn matched_reach_chips(self, samples: f64) -> f64 {
        match self {
            Self::Rrc { .. } => 3.0,
            Self::Rect => 0.5 + 0.5 / samples,
            Self::Gfsk { index, sigma } => 2.4 * pulse_variance(index, sigma).sqrt(),
        }
    }

    /// Chips from a chip's leading edge to the peak of that filter's output.
    pub fn peak_chips(self) -> f64 {
        match self {
            Self::Rrc { .. } | Self::Rect => 0.5,
            Self::Gfsk { index, .. } if index > WIDE_INDEX => 0.5,
            Self::Gfsk { .. } => 1.0,
        }
    }

    /// The independent samples of noise in each chip of that filter's output.
    pub fn noise_dimensions(self) -> f64 {
        match self {
            Self::Rrc { .. } | Self::Rect => 1.0,
            Self::Gfsk { index, sigma } => (TAU * pulse_variance(index, sigma)).sqrt().recip(),
        }
    }

    /// The autocorrelation of a signal of random chips, at a lag of so many `chips`.
    pub fn autocorrelation(self, chips: f64) -> f64 {
        /// Positions within a chip to average over, and the chips either side that a bit's phase pulse spans.
        const PLACES: u32 = 8;
        const REACH: i32 = 3;
        let Self::Gfsk { index, .. } = self else {
            return self.path_response(chips);
        };
        // Each bit shifts the phase up or down. Bits wholly within the lag each contribute the same factor.
        let whole = (chips - f64::from(2 * REACH)).floor().max(0.0);
        let lag = chips - whole;
        let from = |place: f64| -> f64 {
            let bits = (-REACH..3 * REACH + 2).map(|bit| place - f64::from(bit));
            bits.map(|t| (PI * index * (self.phase_step(t + lag) - self.phase_step(t))).cos())
                .product()
        };
        match (PI * index).cos().powi(whole as i32) {
            kept if kept.abs() < 1e-6 => 0.0,
            kept => {
                let places = (0..PLACES).map(|place| (f64::from(place) + 0.5) / f64::from(PLACES));
                kept * places.map(from).sum::<f64>() / f64::from(PLACES)
            }
        }
    }

    /// The response of one path behind the matched filter, `chips` from its peak. It is zero at all other whole chips.
    pub fn path_response(self, chips: f64) -> f64 {
        let sinc = |x: f64| {
            if x == 0.0 {
                1.0
            } else {
                (PI * x).sin() / (PI * x)
            }
        };
        // In a form that has no poles.
        let raised_cosine = |rolloff: f64| {
            sinc(chips) * PI / 4.0 * (sinc(rolloff * chips + 0.5) + sinc(rolloff * chips - 0.5))
        };
        match self {
            Self::Rrc { rolloff } => raised_cosine(rolloff),
            Self::Rect => (1.0 - chips.abs()).max(0.0),
            Self::Gfsk { .. } => raised_cosine(0.2),
        }
    }
}

/// The variance in time of the filter matched to a GFSK chip. A wide deviation needs a wideband, short filter.
fn pulse_variance(index: f64, sigma: f64) -> f64 {
    if index > WIDE_INDEX {
        WIDE_PULSE_VARIANCE
    } else {
        MSK_PULSE_VARIANCE + sigma * sigma
    }
}

/// What a Gaussian filter adds to a ramp that starts `t` chips earlier.
fn rounding(t: f64, sigma: f64) -> f64 {
    if sigma == 0.0 {
        return 0.0;
    }
    let z = t.abs() / sigma;
    sigma * ((-z * z / 2.0).exp() / TAU.sqrt() - z * libm::erfc(z / SQRT_2) / 2.0)
}
