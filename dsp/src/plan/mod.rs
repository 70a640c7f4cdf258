//! The receiver's settings, and the [`Plan`] that is computed from them once and shared by the stages.
//!
//! Inside the receiver, time is counted in *working samples* and a carrier frequency offset (CFO)
//! is an `omega`, in radians a working sample.

pub(crate) mod cfar;
pub(crate) mod chip_filter;
pub(crate) mod layout;
pub(crate) mod settings;
pub(crate) mod spectrum;
pub(crate) mod thresholds;
pub(crate) mod validate;

use std::f64::consts::TAU;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use num_complex::Complex32;

use self::cfar::Cfar;
use self::chip_filter::ChipFilter;
use self::layout::{Layout, search_share};
use self::settings::{DetectorSettings, Input};
use self::spectrum::{Spectrum, Stft};
use self::thresholds::Thresholds;
use crate::air::codebook::Codebook;
use crate::air::payload::PayloadFormat;
use crate::air::profile::{Profile, Timing};
use crate::air::shape::ChipShape;
use crate::math::kernels::Kernels;

/// The part of the working rate, either side of zero, that the resampler leaves untouched.
pub(crate) const PASSBAND: f64 = 0.4;
/// Up to this rate, rectangular chips are fitted as sampled, since any filter would round them.
const MAX_NATIVE_RECT_SAMPLES_PER_CHIP: f64 = 8.0;
/// How far a delay estimate may lie outside the guard interval.
const DELAY_MARGIN_CHIPS: f64 = 0.5;
/// How far an estimate may stray beyond `max_cfo_hz`, in cycles a period.
const CFO_MARGIN_CYCLES: f64 = 0.1;
/// It holds about 45 of the longest bursts at once, besides those in a block's margins.
const BURST_BYTES: usize = 128 << 20;

#[derive(Debug)]
pub(crate) struct Plan {
    pub profile: Profile,
    pub input: Input,
    pub settings: DetectorSettings,
    pub kernels: Kernels,
    pub codebook: Codebook,
    pub shape: ChipShape,
    pub chip_filter: ChipFilter,
    /// The transform of one period, and those that the noise map chooses from.
    pub spectrum: Spectrum,
    pub stfts: Vec<Stft>,
    /// Of that spectrum.
    pub notches: Vec<f32>,
    /// The id of each code, or `None` for a stranger: a code of the family outside the codebook.
    pub node_of_code: Vec<Option<u32>>,
    /// Every code's period as it is on the search grid, where that is regular and small enough. The first fitter draws them.
    pub periods_on_grid: OnceLock<Vec<Complex32>>,
    pub layout: Layout,
    pub cfar: Cfar,
    pub thresholds: Thresholds,
    /// The share of the full search for newcomers that a quiet window gets.
    pub search_share: f64,
    /// Working samples a second.
    pub rate: f64,
    /// Working samples in a chip, a period, a burst and a slot.
    pub chip: f64,
    pub period: f64,
    pub burst: f64,
    pub slot: f64,
    /// `burst` is the beacon alone. These samples of payload may follow it.
    pub payload: f64,
    pub payload_format: Option<PayloadFormat>,
    /// The range of delays that a burst may have in a slot, in working samples.
    pub delays: f64,
    pub period_chips: usize,
    pub repeats: usize,
    pub max_omega: f64,
    /// The memory for the waveforms of bursts, in all the blocks that are being searched.
    pub burst_bytes: usize,
}

impl Plan {
    /// The plan for validated settings.
    pub fn new(profile: &Profile, input: &Input, settings: &DetectorSettings) -> Self {
        let codebook = Codebook::new(profile);
        let period_chips = profile.period_chips() as usize;
        let mut node_of_code = vec![None; codebook.size()];
        for node in 1..=profile.nodes {
            node_of_code[codebook.code_of(node)] = Some(node);
        }
        let chip = working_samples_per_chip(profile, input);
        let period = chip * period_chips as f64;
        let max_cycles = match profile.max_cfo_hz * period_chips as f64 / profile.chip_rate {
            0.0 => 0.0,
            cycles => cycles + CFO_MARGIN_CYCLES.min(cycles),
        };
        let delay_chips = match (profile.timing, profile.guard_chips) {
            (Timing::Free, _) => f64::from(profile.slot_chips),
            (Timing::Shared, 0) => 0.0,
            (Timing::Shared, guard) => f64::from(guard) + 2.0 * DELAY_MARGIN_CHIPS,
        };
        let search_share = search_share(profile, settings);
        let cfar = Cfar::new(profile, delay_chips, 2.0 * max_cycles);
        let (kernels, shape) = (Kernels::best(), profile.chip_shape());
        let spectrum = Spectrum::of_period(shape, chip, period);
        Self {
            chip_filter: ChipFilter::new(kernels, shape, chip),
            notches: if shape.turns_per_chip().is_some_and(|turns| turns > 0.25) {
                spectrum.notches(period_chips)
            } else {
                Vec::new()
            },
            spectrum,
            stfts: Stft::all(shape, chip, period),
            periods_on_grid: OnceLock::new(),
            layout: Layout::new(profile),
            thresholds: Thresholds::new(profile, settings, &cfar),
            cfar,
            search_share,
            delays: delay_chips * chip,
            profile: profile.clone(),
            input: *input,
            settings: settings.clone(),
            kernels,
            codebook,
            shape,
            node_of_code,
            rate: chip * profile.chip_rate,
            chip,
            period,
            burst: period * f64::from(profile.repeats),
            payload: chip * f64::from(profile.burst_chips() - profile.beacon_chips()),
            payload_format: profile.payload_format(),
            slot: chip * f64::from(profile.slot_chips),
            period_chips,
            repeats: profile.repeats as usize,
            max_omega: TAU * max_cycles / period,
            burst_bytes: BURST_BYTES,
        }
    }

    /// Input samples for each working sample, if they differ.
    pub fn decimation(&self) -> Option<f64> {
        let ratio = self.input.sample_rate / self.profile.chip_rate / self.chip;
        (ratio != 1.0).then_some(ratio)
    }

    /// Working samples a chip, where that is a whole number.
    pub fn whole_chip(&self) -> Option<usize> {
        (self.chip.fract() == 0.0).then_some(self.chip as usize)
    }

    /// The `omega` of so many cycles a period.
    pub fn omega_of_cycles(&self, cycles: f64) -> f64 {
        TAU * cycles / self.period
    }

    /// Whether bursts that start so many samples apart share half a period or more.
    pub fn overlaps(&self, lag: f64) -> bool {
        lag.abs() < self.burst - self.period / 2.0
    }

    /// What is left of `lag` beyond the nearest whole number of periods.
    pub fn within_period(&self, lag: f64) -> f64 {
        lag - (lag / self.period).round() * self.period
    }

    /// Whether a node that sends in every slot pauses between its bursts.
    pub fn has_gaps(&self) -> bool {
        self.slot >= self.burst + self.chip
    }

    /// Whether a node's bursts may follow each other with nothing to show where one ends.
    pub fn is_gapless(&self) -> bool {
        self.profile.timing == Timing::Free && self.repeats > 1 && !self.has_gaps()
    }

    /// Whether a beacon may lie so far off centre that the chip filter passes little of it.
    pub fn has_wide_carrier_search(&self) -> bool {
        self.profile.max_cfo_hz > self.profile.chip_rate / 4.0
    }

    /// Whether every burst starts exactly on a slot boundary.
    pub fn fixed_delay(&self) -> bool {
        self.profile.timing == Timing::Shared && self.profile.guard_chips == 0
    }

    /// Whether rectangular chips are fitted as they were sampled.
    pub fn has_bare_chips(&self) -> bool {
        self.shape == ChipShape::Rect && self.decimation().is_none()
    }

    /// The independent samples of noise that the chip filter gives for so many working `samples`.
    pub fn noise_dimensions(&self, samples: f64) -> f64 {
        samples / self.chip * self.shape.noise_dimensions() / self.noise_concentration()
    }

    /// Whether a burst is just its chips times a gain: no delay, carrier, pulse or resampling.
    pub fn exact_waveforms(&self) -> bool {
        self.has_bare_chips()
            && self.fixed_delay()
            && self.max_omega == 0.0
            && self.input.offset_hz == 0.0
    }

    /// 2 for real samples taken at the channel's centre, and otherwise 1. Their noise lies in one real
    /// dimension rather than two, which makes large values likelier.
    pub fn noise_concentration(&self) -> f64 {
        if self.input.real && self.input.offset_hz.abs() < self.profile.chip_rate / 4.0 {
            2.0
        } else {
            1.0
        }
    }

    /// The starts allowed in the slot nearest to `start`, given any slot `boundary`.
    pub fn allowed_starts(&self, boundary: f64, start: f64) -> RangeInclusive<f64> {
        if self.profile.timing == Timing::Free {
            return f64::NEG_INFINITY..=f64::INFINITY;
        }
        let guard = self.chip * f64::from(self.profile.guard_chips);
        let margin = if self.fixed_delay() {
            0.0
        } else {
            DELAY_MARGIN_CHIPS * self.chip
        };
        let slot_start =
            boundary + ((start - boundary - guard / 2.0) / self.slot).round() * self.slot;
        slot_start - margin..=slot_start + guard + margin
    }
}

/// The lowest whole number that holds the signal, or the input's own rate where that is lower.
pub(crate) fn working_samples_per_chip(profile: &Profile, input: &Input) -> f64 {
    let native = input.sample_rate / profile.chip_rate;
    let half_band = profile.chip_shape().half_band_kept();
    let needed = ((half_band + profile.max_cfo_hz / profile.chip_rate) / PASSBAND).ceil();
    let off_centre = input.offset_hz != 0.0;
    let keep_edges = profile.chip_shape() == ChipShape::Rect
        && native <= MAX_NATIVE_RECT_SAMPLES_PER_CHIP
        && !off_centre;
    if keep_edges {
        native
    } else {
        needed.min(native)
    }
}
