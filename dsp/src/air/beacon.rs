//! The burst that a node sends.

use std::f64::consts::TAU;

use num_complex::Complex32;

use crate::air::codebook::{air_bit, complex_signature};
use crate::air::payload::PayloadFormat;
use crate::air::profile::{CodeFamily, Profile, ProfileError};
use crate::air::pulse::{ChipPosition, PULSE_REACH, PULSE_SPAN, PulseTable};
use crate::air::shape::ChipShape;
use crate::math::oscillator::Oscillator;

/// Keeps a sample that falls on a chip's leading edge inside that chip, despite rounding.
pub(crate) const EDGE_TOLERANCE_CHIPS: f64 = 1e-6;

/// How one burst appears in a buffer of samples.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Arrival {
    /// When the burst starts, counted from the buffer's first sample. It may be negative.
    pub start_s: f64,
    /// Carrier frequency offset (CFO).
    pub cfo_hz: f64,
    /// How much faster the sender's chips run than the profile says, in parts per million.
    pub clock_ppm: f64,
    /// Amplitude, and carrier phase at the burst's start. A gain of 1 gives unit power.
    pub gain: Complex32,
}

impl Arrival {
    /// A burst whose chips run at exactly the profile's rate.
    pub fn new(start_s: f64, cfo_hz: f64, gain: Complex32) -> Self {
        Self {
            start_s,
            cfo_hz,
            clock_ppm: 0.0,
            gain,
        }
    }
}

/// A burst of unit power that starts at the first sample, with no CFO or clock error.
impl Default for Arrival {
    fn default() -> Self {
        Self::new(0.0, 0.0, Complex32::ONE)
    }
}

/// One node's waveform, ready to be sampled at any rate.
///
/// ```
/// use rollcall_dsp::{Arrival, Beacon, Complex32, Profile};
///
/// // One slot for a transmitter, which starts late enough to hold the first pulse's tail.
/// let (profile, sample_rate) = (Profile::default(), 2e6);
/// let beacon = Beacon::new(&profile, 7)?;
/// let mut slot = vec![Complex32::ZERO; (profile.slot_s() * sample_rate) as usize];
/// beacon.add_to(&mut slot, sample_rate, &Arrival::new(beacon.ringing_s(), 0.0, Complex32::ONE));
///
/// let energy: f64 = slot.iter().map(|sample| f64::from(sample.norm_sqr())).sum();
/// let power = energy / (profile.burst_s() * sample_rate);
/// assert!((power - 1.0).abs() < 0.01);
/// # Ok::<(), rollcall_dsp::ProfileError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Beacon {
    signature: Vec<Complex32>,
    /// The whole burst, with `PULSE_SPAN` silent chips on either side. With GFSK, each real part is an
    /// air bit, and each imaginary part the sum of those before it.
    padded_chips: Vec<Complex32>,
    chip_rate: f64,
    shape: ChipShape,
    table: Option<PulseTable>,
    is_custom: bool,
    node: u32,
    /// The chips ahead of any payload.
    beacon_chips: usize,
    payload_format: Option<PayloadFormat>,
}

impl Beacon {
    /// The plain beacon of `node`, which may lie beyond the codebook, up to [`Profile::largest_id`].
    pub fn new(profile: &Profile, node: u32) -> Result<Self, ProfileError> {
        let shape = profile.chip_shape();
        let mut beacon = Self {
            signature: complex_signature(profile, node)?,
            padded_chips: vec![Complex32::ZERO; profile.beacon_chips() as usize + 2 * PULSE_SPAN],
            chip_rate: profile.chip_rate,
            shape,
            table: shape.table(),
            is_custom: profile.code == CodeFamily::Custom,
            node,
            beacon_chips: profile.beacon_chips() as usize,
            payload_format: profile.payload_format(),
        };
        beacon.set_message(&[]);
        Ok(beacon)
    }

    /// Inverts each period whose bit is `true`. Periods past the end of `bits` are not inverted.
    ///
    /// This has no effect on custom signatures in GFSK, whose bits are sent unchanged.
    pub fn set_message(&mut self, bits: &[bool]) {
        let is_gfsk = self.shape.turns_per_chip().is_some();
        let burst = &mut self.padded_chips[PULSE_SPAN..][..self.beacon_chips];
        for (index, period) in burst.chunks_mut(self.signature.len()).enumerate() {
            let inverted = bits.get(index) == Some(&true) && !(is_gfsk && self.is_custom);
            for (chip, &own) in period.iter_mut().zip(&self.signature) {
                *chip = if inverted { -own } else { own };
            }
        }
        if is_gfsk {
            let mut before = 1.0;
            for chip in burst {
                (before, chip.re) = (chip.re, air_bit(chip.re, before, self.is_custom));
            }
            self.sum_air_bits();
        }
    }

    /// Appends a payload that carries `word` to the beacon, or with `None` removes the payload.
    ///
    /// A word has 25 bits more than the profile's degree, and higher ones are dropped. With [`Profile::addresses`]
    /// it has all 64. Without [`Profile::acknowledge`] there is no payload.
    pub fn set_payload(&mut self, word: Option<u64>) {
        let (is_gfsk, length) = (self.shape.turns_per_chip().is_some(), self.signature.len());
        self.padded_chips.truncate(PULSE_SPAN + self.beacon_chips);
        if let Some((format, word)) = self.payload_format.zip(word) {
            let chip_at = |index: usize| self.signature[index % length];
            for (period, symbol) in format.encode(self.node, word).enumerate() {
                let first = length + format.shift(period, symbol);
                (self.padded_chips).extend((first..first + length).map(|index| match is_gfsk {
                    true => air_bit(chip_at(index).re, chip_at(index - 1).re, false).into(),
                    false => chip_at(index),
                }));
            }
        }
        self.padded_chips.extend([Complex32::ZERO; PULSE_SPAN]);
        if is_gfsk {
            self.sum_air_bits();
        }
    }

    fn sum_air_bits(&mut self) {
        let (end, mut sum) = (self.padded_chips.len() - PULSE_SPAN, 0.0);
        for bit in &mut self.padded_chips[PULSE_SPAN..end] {
            (bit.im, sum) = (sum, sum + bit.re);
        }
    }

    /// The bits that a GFSK transmitter sends, `true` for the higher frequency. PSK has none.
    pub fn air_bits(&self) -> Option<Vec<bool>> {
        let burst = &self.padded_chips[PULSE_SPAN..self.padded_chips.len() - PULSE_SPAN];
        self.shape
            .turns_per_chip()
            .map(|_| burst.iter().map(|bit| bit.re > 0.0).collect())
    }

    /// How long the pulses ring before the burst's start, and after its end.
    pub fn ringing_s(&self) -> f64 {
        self.shape.ringing_chips() / self.chip_rate
    }

    /// The unit-power waveform at a place among the padded chips.
    fn amplitude_at(&self, position: ChipPosition) -> Complex32 {
        let chip = position.chip();
        let own = self.padded_chips.get(chip).copied().unwrap_or_default();
        let Some(table) = &self.table else {
            return own;
        };
        let first = chip.checked_sub(PULSE_REACH);
        let around = first.and_then(|first| self.padded_chips.get(first..)?.first_chunk());
        let pulses = around.map_or(Complex32::ZERO, |around| table.filter(around, position));
        self.shape.turns_per_chip().map_or(pulses, |turns| {
            let within = position.fraction();
            let bits = f64::from(own.im) + f64::from(own.re) * within + f64::from(pulses.re);
            Complex32::from_polar(own.re.abs(), (TAU * (turns * bits).fract()) as f32)
        })
    }

    /// Adds the part of one burst that falls within `samples`.
    pub fn add_to(&self, samples: &mut [Complex32], sample_rate: f64, arrival: &Arrival) {
        let chip_rate = self.chip_rate * (1.0 + arrival.clock_ppm * 1e-6);
        let burst_s = (self.padded_chips.len() - 2 * PULSE_SPAN) as f64 / chip_rate;
        let index_at = |time_s: f64| ((time_s * sample_rate) as usize).min(samples.len());
        let first = index_at(arrival.start_s - self.ringing_s());
        let end = index_at(arrival.start_s + burst_s + self.ringing_s() + 2.0 / sample_rate);

        let since_start_s = |n: usize| n as f64 / sample_rate - arrival.start_s;
        let carrier = Oscillator::new(
            TAU * arrival.cfo_hz * since_start_s(first),
            TAU * arrival.cfo_hz / sample_rate,
        );
        let first_chips =
            since_start_s(first) * chip_rate + EDGE_TOLERANCE_CHIPS + PULSE_SPAN as f64;
        let mut position = ChipPosition::new(first_chips);
        let step = ChipPosition::new(chip_rate / sample_rate);
        for (sample, carrier) in samples.iter_mut().take(end).skip(first).zip(carrier) {
            *sample += arrival.gain * carrier * self.amplitude_at(position);
            position.advance(step);
        }
    }
}
