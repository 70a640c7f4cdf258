//! A burst as it reaches the gateway, through its transmitter, its paths and the radio's filter.
//!
//! Compression widens the spectrum, so it must act on an oversampled burst, and the result must be
//! filtered before it is sampled. That is too slow to do for every burst, so a [`Shape`] is made
//! once for each node and message, and interpolated.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex32;
use rollcall_dsp::{Arrival, Beacon, Fourier, Oscillator, Profile};

use crate::impairments::Impairments;
use crate::multipath::Path;
use crate::transmitter::Transmitter;

/// Cubic interpolation then errs by -89 dB at half the chip rate, and by -65 dB at the chip rate.
const POINTS_PER_CHIP: f64 = 16.0;
/// The filter stops widening at this sample rate, so that the points still oversample its output.
const MAX_SAMPLES_PER_CHIP: f64 = 8.0;
/// The filter is flat over this share of the sampled band, and falls as a raised cosine to its edge.
const FLAT_SHARE: f64 = 0.9;
/// By then the filter's impulse response is 75 dB down.
const FILTER_RINGING_SAMPLES: f64 = 64.0;

/// One node's burst of unit power, finely sampled.
pub(crate) struct Shape {
    points: Vec<Complex32>,
    /// Where the first point lies, from the burst's start.
    first_chips: f64,
    chip_rate: f64,
}

/// Makes the shapes of one scenario.
pub(crate) struct Shaper {
    chip_rate: f64,
    burst_chips: f64,
    /// The chips of a burst that are payload, which a plain beacon lacks.
    payload_chips: f64,
    /// The width of the radio's filter, in chip rates.
    band: f64,
    /// How many of the last of each node's paths are echoes.
    echoes: usize,
    /// When the transmitter is on, from the burst's start.
    on_chips: Range<f64>,
    /// The part of `on_chips` that is the burst itself, without the unmodulated carrier.
    own_chips: Range<f64>,
    /// What a shape covers.
    extent_chips: Range<f64>,
    fourier: Fourier,
}

impl Shaper {
    /// For beacons that ring for `ringing_s`, and paths that end by `last_path_s`.
    pub fn new(
        impairments: &Impairments,
        profile: &Profile,
        sample_rate: f64,
        ringing_s: f64,
        last_path_s: f64,
    ) -> Self {
        let (chip_rate, burst_chips) = (profile.chip_rate, f64::from(profile.burst_chips()));
        let band = (sample_rate / chip_rate).min(MAX_SAMPLES_PER_CHIP);
        let ringing_chips = ringing_s * chip_rate;
        let before_chips = ringing_chips + impairments.carrier_before_chips;
        let after_chips = ringing_chips + impairments.carrier_after_chips;
        let margin_chips = (before_chips.max(after_chips) + FILTER_RINGING_SAMPLES / band).ceil();
        let extent_chips = -margin_chips..burst_chips + last_path_s * chip_rate + margin_chips;
        let length = fast_length((extent_chips.end - extent_chips.start) * POINTS_PER_CHIP);
        Self {
            chip_rate,
            burst_chips,
            payload_chips: burst_chips - f64::from(profile.period_chips() * profile.repeats),
            band,
            echoes: impairments.echoes.len(),
            on_chips: -before_chips..burst_chips + after_chips,
            own_chips: -ringing_chips..burst_chips + ringing_chips,
            extent_chips,
            fourier: Fourier::new(length),
        }
    }

    /// How far a shape reaches before the burst's start, and after the end of its last path.
    pub fn margin_s(&self) -> f64 {
        -self.extent_chips.start / self.chip_rate
    }

    /// The memory that one shape takes.
    pub fn shape_bytes(&self) -> usize {
        self.fourier.size() * size_of::<Complex32>()
    }

    /// Leaving out its echoes and any unmodulated carrier, the shape has the energy of the ideal burst.
    pub fn shape(
        &self,
        beacon: &Beacon,
        transmitter: &Transmitter,
        paths: &[Path],
        has_payload: bool,
    ) -> Shape {
        let unsent_chips = if has_payload { 0.0 } else { self.payload_chips };
        let [on_chips, own_chips] =
            [&self.on_chips, &self.own_chips].map(|chips| chips.start..chips.end - unsent_chips);
        // Half a step keeps the points off the edges of chips, which would bias a rectangle's timing.
        let first_chips = self.extent_chips.start + 0.5 / POINTS_PER_CHIP;
        let mut points = vec![Complex32::ZERO; self.fourier.size()];
        let arrival = Arrival::new(-first_chips / self.chip_rate, 0.0, Complex32::ONE);
        beacon.add_to(&mut points, POINTS_PER_CHIP * self.chip_rate, &arrival);
        transmitter.modulate(&mut points);
        let (mut whole_energy, mut own_energy) = (0.0, 0.0);
        for (n, point) in points.iter_mut().enumerate() {
            let chips = first_chips + n as f64 / POINTS_PER_CHIP;
            if !on_chips.contains(&chips) {
                *point = Complex32::ZERO;
                continue;
            }
            *point = transmitter.send(*point, chips);
            whole_energy += f64::from(point.norm_sqr());
            if own_chips.contains(&chips) {
                own_energy += f64::from(point.norm_sqr());
            }
        }
        let mut scratch = Vec::new();
        self.fourier.forward(&mut points, &mut scratch);
        self.propagate(
            &mut points,
            paths,
            own_energy / whole_energy,
            self.burst_chips - unsent_chips,
        );
        self.fourier.inverse(&mut points, &mut scratch);
        points.truncate(((self.extent_chips.end - first_chips) * POINTS_PER_CHIP) as usize);
        Shape {
            points,
            first_chips,
            chip_rate: self.chip_rate,
        }
    }

    /// Applies the paths and the radio's filter, and sets the level. The burst, of so many `chips`,
    /// has `own_share` of the energy.
    fn propagate(&self, spectrum: &mut [Complex32], paths: &[Path], own_share: f64, chips: f64) {
        let length = spectrum.len();
        let bin_width = POINTS_PER_CHIP / length as f64;
        let edge = (self.band / 2.0 / bin_width) as usize;
        spectrum[edge + 1..length - edge].fill(Complex32::ZERO);

        let (own, echoes) = paths.split_at(paths.len() - self.echoes);
        let [own, echoes] = [own, echoes].map(|paths| frequency_response(paths, edge, bin_width));
        let mut energy = 0.0;
        for (index, (own, echoes)) in own.into_iter().zip(echoes).enumerate() {
            let bin = &mut spectrum[(length - edge + index) % length];
            let filtered = *bin * filter_gain(index.abs_diff(edge) as f64 * bin_width / self.band);
            energy += f64::from((filtered * own).norm_sqr());
            *bin = filtered * (own + echoes);
        }
        energy *= own_share;
        // The inverse transform multiplies the energy by its length.
        let scale = (chips * POINTS_PER_CHIP / (energy * length as f64)).sqrt() as f32;
        spectrum.iter_mut().for_each(|bin| *bin *= scale);
    }
}

/// The shortest transform that holds `points` and has only factors of 2 and 3.
fn fast_length(points: f64) -> usize {
    let with_factor = |odd: usize| odd * (points as usize).div_ceil(odd).next_power_of_two();
    with_factor(1).min(with_factor(3)).min(with_factor(9))
}

/// The gain of `paths` in bins `-edge..=edge`, which lie `bin_width` chip rates apart.
fn frequency_response(paths: &[Path], edge: usize, bin_width: f64) -> Vec<Complex32> {
    let mut response = vec![Complex32::ZERO; 2 * edge + 1];
    for path in paths {
        let step_rad = -TAU * bin_width * path.delay_chips;
        let turns = Oscillator::new(-step_rad * edge as f64, step_rad);
        for (gain, turn) in response.iter_mut().zip(turns) {
            *gain += path.gain * turn;
        }
    }
    response
}

/// The radio's anti-alias filter, at this share of the sample rate from the carrier.
fn filter_gain(offset: f64) -> f32 {
    let fallen = ((2.0 * offset - FLAT_SHARE) / (1.0 - FLAT_SHARE)).clamp(0.0, 1.0);
    (0.5 + 0.5 * (PI * fallen).cos()) as f32
}

impl Shape {
    /// Adds the part of one burst that falls within `samples`, as [`Beacon::add_to`] does.
    pub fn add_to(&self, samples: &mut [Complex32], sample_rate: f64, arrival: &Arrival) {
        let point_rate = POINTS_PER_CHIP * self.chip_rate * (1.0 + arrival.clock_ppm * 1e-6);
        let points_per_sample = point_rate / sample_rate;
        let first_position = -arrival.start_s * point_rate - self.first_chips * POINTS_PER_CHIP;
        let index_at = |position: f64| ((position - first_position) / points_per_sample).ceil();
        let first = index_at(0.0) as usize;
        let end = index_at(self.points.len() as f64) as usize;

        let carrier = Oscillator::new(
            TAU * arrival.cfo_hz * (first as f64 / sample_rate - arrival.start_s),
            TAU * arrival.cfo_hz / sample_rate,
        );
        let covered = samples.iter_mut().enumerate().take(end).skip(first);
        for ((n, sample), carrier) in covered.zip(carrier) {
            let position = first_position + n as f64 * points_per_sample;
            *sample += arrival.gain * carrier * self.at(position);
        }
    }

    /// The cubic through the four points around `position`.
    fn at(&self, position: f64) -> Complex32 {
        let below = position as usize;
        let Some(&[a, b, c, d]) = self.points.get(below.wrapping_sub(1)..below + 3) else {
            return Complex32::ZERO;
        };
        let x = (position - below as f64) as f32;
        let outer = (a * (2.0 - x) + d * (1.0 + x)) * (x * (x - 1.0) / 6.0);
        let inner = (b * (1.0 - x) + c * x) * ((1.0 + x) * (2.0 - x) / 2.0);
        outer + inner
    }
}
