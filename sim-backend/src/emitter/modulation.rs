//! An interferer's modulation, at baseband and unit power.

use std::f64::consts::{PI, TAU};

use num_complex::Complex32;
use rand::Rng;
use rand::seq::SliceRandom;
use rollcall_dsp::Oscillator;

use crate::interferer::{Interferer, InterfererKind};
use crate::random::{Purpose, complex_normal, stream};

/// The symbols of a word sum to zero, so the phase can be computed without the earlier words.
const WORD_SYMBOLS: usize = 64;
/// The share of a bit over which a keyed carrier rises or falls.
const KEYING_EDGE: f64 = 0.3;

pub(super) struct Modulator {
    kind: InterfererKind,
    seed: u64,
    /// Symbols a sample, or a comb's spacing in cycles a sample.
    rate: f64,
    /// The bandwidth over that rate: a modulation index, or a chirp's time-bandwidth product.
    index: f64,
}

impl Modulator {
    pub fn new(settings: &Interferer, seed: u64, sample_rate: f64) -> Self {
        let rate_hz = settings.rate_or_default_hz().unwrap_or(sample_rate);
        Self {
            kind: settings.kind,
            seed,
            rate: rate_hz / sample_rate,
            index: settings.bandwidth_or_default_hz().unwrap_or(0.0) / rate_hz,
        }
    }

    /// Fills zeroed `samples`, which begin `elapsed` samples into the packet.
    pub fn fill(&self, samples: &mut [Complex32], elapsed: u64) {
        match self.kind {
            InterfererKind::Tone => samples.fill(Complex32::ONE),
            InterfererKind::Noise => {
                let mut rng = stream(self.seed, Purpose::Noise, elapsed);
                samples.fill_with(|| complex_normal(&mut rng));
            }
            InterfererKind::Comb => self.comb(samples, elapsed),
            InterfererKind::Chirp => self.each_symbol(samples, elapsed, |symbol, share| {
                // The sweep starts anywhere in the band, and wraps. Its mean frequency is zero.
                let area = |place: f64| place * (place - 1.0) / 2.0;
                let start = (symbol.level + 1.0) / 2.0;
                phasor(self.index * (area((start + share).fract()) - area(start)))
            }),
            InterfererKind::Fsk | InterfererKind::Fm => {
                self.each_symbol(samples, elapsed, |symbol, share| {
                    // The integral of a level that glides to the next along half a cosine.
                    let glide = (share - (PI * share).sin() / PI) / 2.0;
                    let area = symbol.sum_before
                        + symbol.level * (0.5 + share)
                        + (symbol.next - symbol.level) * glide;
                    phasor(self.index / 2.0 * area)
                })
            }
            InterfererKind::Ook => self.each_symbol(samples, elapsed, |symbol, share| {
                let glide = (1.0 - (PI * (share / KEYING_EDGE).min(1.0)).cos()) / 2.0;
                let level = symbol.level + (symbol.next - symbol.level) * glide;
                Complex32::from((level as f32 + 1.0) / 2.0)
            }),
        }
    }

    fn comb(&self, samples: &mut [Complex32], elapsed: u64) {
        let lines = self.index as u32 + 1;
        let amplitude = (lines as f32).sqrt().recip();
        let mut rng = stream(self.seed, Purpose::Radio, 0);
        for line in 0..lines {
            let step_turns = self.rate * (f64::from(line) - f64::from(lines - 1) / 2.0);
            let turns = (rng.random::<f64>() + step_turns * elapsed as f64).fract();
            let tone = Oscillator::new(TAU * turns, TAU * step_turns);
            for (sample, tone) in samples.iter_mut().zip(tone) {
                *sample += tone * amplitude;
            }
        }
    }

    /// Gives `shape` each sample's symbol, and the share of it that has passed.
    fn each_symbol(
        &self,
        samples: &mut [Complex32],
        elapsed: u64,
        shape: impl Fn(Symbol, f64) -> Complex32,
    ) {
        let (mut held, mut word) = (None, Vec::new());
        for (n, sample) in samples.iter_mut().enumerate() {
            let symbols = self.rate * (elapsed as f64 + n as f64);
            let (index, place) = (
                symbols as u64 / WORD_SYMBOLS as u64,
                symbols as u64 as usize,
            );
            if held.replace(index) != Some(index) {
                word = self.word(index);
            }
            *sample = shape(word[place % WORD_SYMBOLS], symbols.fract());
        }
    }

    fn word(&self, index: u64) -> Vec<Symbol> {
        let levels = [self.levels(index), self.levels(index + 1)].concat();
        let symbol = |sum: &mut f64, pair: &[f64]| {
            let sum_before = std::mem::replace(sum, *sum + pair[0]);
            Some(Symbol {
                level: pair[0],
                next: pair[1],
                sum_before,
            })
        };
        let pairs = levels[..=WORD_SYMBOLS].windows(2);
        pairs.scan(0.0, symbol).collect()
    }

    /// Random levels and their negatives, in random order.
    fn levels(&self, index: u64) -> [f64; WORD_SYMBOLS] {
        let mut rng = stream(self.seed, Purpose::Message, index);
        let is_binary = matches!(self.kind, InterfererKind::Fsk | InterfererKind::Ook);
        let mut levels = [0.0; WORD_SYMBOLS];
        for pair in levels.chunks_exact_mut(2) {
            let level = if is_binary { 1.0 } else { rng.random() };
            pair.copy_from_slice(&[level, -level]);
        }
        levels.shuffle(&mut rng);
        levels
    }
}

#[derive(Clone, Copy)]
struct Symbol {
    /// From -1 to 1.
    level: f64,
    next: f64,
    /// The sum of the levels of all earlier symbols.
    sum_before: f64,
}

fn phasor(turns: f64) -> Complex32 {
    Complex32::cis((TAU * turns.fract()) as f32)
}
