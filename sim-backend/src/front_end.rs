//! The gateway's radio: bursts in, blocks of samples out.
//!
//! Blocks lie on a fixed grid, and each depends only on its index and the bursts on the air. That
//! makes the stream independent of the sizes of the reads, and of what is skipped.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::Rng;
use rollcall_dsp::{Oscillator, Profile, ProfileError};

use crate::channel::amplitude_of;
use crate::deployment::Node;
use crate::emitter::Emitter;
use crate::impairments::{Impairments, Interference, Spur};
use crate::low_pass::LowPass;
use crate::network::Transmission;
use crate::packets::Schedule;
use crate::random::{Purpose, complex_normal, stream};
use crate::settings::Settings;
use crate::waveforms::Waveforms;

/// Blocks are short, since the nodes run a block ahead of the reader and hear the gateway that much late.
const BLOCK_S: f64 = 2e-3;
const MAX_BLOCK_SAMPLES: usize = 4096;

pub(crate) struct FrontEnd {
    seed: u64,
    sample_rate: f64,
    noise_amplitude: f32,
    impairments: Impairments,
    /// The IQ image's gain. Its angle splits the imbalance between amplitude and phase.
    image: Option<Complex32>,
    /// The spurs and DC, each with its phase at the first sample, in turns.
    tones: Vec<(Spur, f64)>,
    waveforms: Waveforms,
    interferers: Vec<Emitter>,
    filter: Option<LowPass>,
    dropouts: Option<Schedule>,
    /// The block last rendered, and its index.
    block: Vec<Complex32>,
    rendered: Option<u64>,
}

impl FrontEnd {
    pub fn new(
        nodes: &[Node],
        settings: &Settings,
        profile: &Profile,
        sample_rate: f64,
    ) -> Result<Self, ProfileError> {
        let impairments = &settings.impairments;
        let mut rng = stream(settings.seed, Purpose::Radio, 0);
        let image_phase = Complex32::cis(rng.random_range(0.0..TAU) as f32);
        let dc = impairments.dc_db.map(|level_db| Spur::new(0.0, level_db));
        let tones = impairments.spurs.iter().copied().chain(dc);
        let block_samples = ((BLOCK_S * sample_rate) as usize).clamp(1, MAX_BLOCK_SAMPLES);
        let dropout_samples = [impairments.dropout_s * sample_rate; 2];
        Ok(Self {
            seed: settings.seed,
            sample_rate,
            noise_amplitude: amplitude_of(settings.noise_dbfs),
            impairments: impairments.clone(),
            image: (impairments.image_db).map(|db| amplitude_of(db) * image_phase),
            tones: tones.zip(rng.random_iter()).collect(),
            waveforms: Waveforms::new(nodes, settings, profile, sample_rate)?,
            interferers: Emitter::all(settings, sample_rate),
            filter: (impairments.filter_hz).map(|width_hz| LowPass::new(width_hz, sample_rate)),
            dropouts: (impairments.dropout_share)
                .map(|share| Schedule::new(settings.seed, dropout_samples, share)),
            block: vec![Complex32::ZERO; block_samples],
            rendered: None,
        })
    }

    /// Fills `samples` from `position` on, which must not go back. `next_burst` gives the next burst that
    /// starts before some time, if there is one.
    pub fn read(
        &mut self,
        mut position: u64,
        mut samples: &mut [Complex32],
        mut next_burst: impl FnMut(f64) -> Option<Transmission>,
    ) {
        while !samples.is_empty() {
            let ready = self.block_from(position, &mut next_burst);
            let (head, rest) = samples.split_at_mut(ready.len().min(samples.len()));
            head.copy_from_slice(&ready[..head.len()]);
            (position, samples) = (position.saturating_add(head.len() as u64), rest);
        }
    }

    /// The rest of the block that holds `position`, which is rendered if need be.
    pub fn block_from(
        &mut self,
        position: u64,
        mut next_burst: impl FnMut(f64) -> Option<Transmission>,
    ) -> &[Complex32] {
        let length = self.block.len() as u64;
        let index = position / length;
        // The filter's state depends on the previous block, so render that too, even if it was skipped.
        let needed = index.saturating_sub(self.filter.is_some().into());
        let rendered = self.rendered.replace(index);
        for index in (needed..=index).filter(|&index| Some(index) > rendered) {
            let span_s = self.start_s(index)..self.start_s(index.saturating_add(1));
            let reach_s = self.waveforms.reach_s(span_s);
            while let Some(burst) = next_burst(reach_s.end) {
                if burst.time_s >= reach_s.start {
                    self.waveforms.add(burst);
                }
            }
            self.render(index);
        }
        &self.block[(position % length) as usize..]
    }

    fn start_s(&self, index: u64) -> f64 {
        index as f64 * self.block.len() as f64 / self.sample_rate
    }

    fn render(&mut self, index: u64) {
        let mut rng = stream(self.seed, Purpose::Noise, index);
        self.block
            .fill_with(|| complex_normal(&mut rng) * self.noise_amplitude);
        let start_s = self.start_s(index);
        self.waveforms.add_to(&mut self.block, start_s);
        if let Some(interference) = self.impairments.interference {
            self.add_interference(interference, index);
        }
        let first = index * self.block.len() as u64;
        for interferer in &mut self.interferers {
            interferer.add_to(&mut self.block, first);
        }
        if let Some(filter) = &mut self.filter {
            filter.apply(&mut self.block);
        }
        if let Some(image) = self.image {
            self.block.iter_mut().for_each(|z| *z += image * z.conj());
        }
        self.add_tones(start_s);
        self.digitize();
        if let Some(dropouts) = self.dropouts {
            for dropout in dropouts.within(first, self.block.len()) {
                self.block[dropout.part].fill(Complex32::ZERO);
            }
        }
    }

    fn add_interference(&mut self, interference: Interference, index: u64) {
        let amplitude = self.noise_amplitude * amplitude_of(interference.level_db);
        let length = (interference.burst_s * self.sample_rate).round().max(1.0) as u64;
        let interval = (length as f64 / interference.duty_cycle).round() as u64;
        let first = index * self.block.len() as u64;
        let end = first.saturating_add(self.block.len() as u64);
        let mut rng = stream(self.seed, Purpose::Interference, index);
        for turn in first / interval..end.div_ceil(interval) {
            let wait = stream(self.seed, Purpose::InterferenceTimes, turn)
                .random_range(0..=interval - length);
            let start = (turn * interval).saturating_add(wait);
            for n in start.max(first)..start.saturating_add(length).min(end) {
                self.block[(n - first) as usize] += complex_normal(&mut rng) * amplitude;
            }
        }
    }

    fn add_tones(&mut self, start_s: f64) {
        for (spur, turns) in &self.tones {
            let amplitude = self.noise_amplitude * amplitude_of(spur.level_db);
            let tone = Oscillator::new(
                TAU * (turns + spur.offset_hz * start_s).fract(),
                TAU * spur.offset_hz / self.sample_rate,
            );
            for (sample, tone) in self.block.iter_mut().zip(tone) {
                *sample += tone * amplitude;
            }
        }
    }

    /// The ADC: clipping and quantization.
    fn digitize(&mut self) {
        if let Some(limit) = self.impairments.clip_dbfs.map(amplitude_of) {
            self.map_rails(|rail| rail.clamp(-limit, limit));
        }
        if let Some(bits) = self.impairments.adc_bits {
            let half = (1u32 << (bits - 1)) as f32;
            let clip = |level: f32| level.clamp(-half, half - 1.0);
            if self.impairments.adc_mid_tread {
                self.map_rails(|rail| clip((rail * half).round()) / half);
            } else {
                self.map_rails(|rail| (clip((rail * half).floor()) + 0.5) / half);
            }
        }
    }

    fn map_rails(&mut self, map: impl Fn(f32) -> f32) {
        for sample in &mut self.block {
            *sample = Complex32::new(map(sample.re), map(sample.im));
        }
    }
}
