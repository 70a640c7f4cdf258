//! The bursts on the air as samples, with their messages and phase noise.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rollcall_dsp::{Arrival, Profile, ProfileError};

use crate::channel::power_of;
use crate::deployment::Node;
use crate::network::Transmission;
use crate::random::{Purpose, stream};
use crate::senders::{Senders, Waveform};
use crate::settings::Settings;

/// Wiener phase noise: a random walk. It steps by the chip, not by the sample, so that
/// catching up after a skip costs no more than a burst's chips.
struct PhaseNoise {
    rng: ChaCha8Rng,
    step_radians: f64,
    chip: u64,
    radians: f64,
}

impl PhaseNoise {
    /// The phase at `chip`, which must not decrease between calls.
    fn at(&mut self, chip: u64) -> Complex32 {
        while self.chip < chip {
            self.radians += self.step_radians * self.rng.sample::<f64, _>(StandardNormal);
            self.chip += 1;
        }
        Complex32::cis(self.radians as f32)
    }
}

struct OnAir {
    burst: Transmission,
    waveform: Waveform,
    phase_noise: Option<PhaseNoise>,
}

pub(crate) struct Waveforms {
    seed: u64,
    sample_rate: f64,
    chip_rate: f64,
    /// The power of a burst at 0 dB.
    unit_power: f64,
    message_bits: usize,
    step_radians: f64,
    senders: Senders,
    on_air: Vec<OnAir>,
    scratch: Vec<Complex32>,
}

impl Waveforms {
    pub fn new(
        nodes: &[Node],
        settings: &Settings,
        profile: &Profile,
        sample_rate: f64,
    ) -> Result<Self, ProfileError> {
        let impairments = &settings.impairments;
        let period_samples = f64::from(profile.period_chips()) * sample_rate / profile.chip_rate;
        Ok(Self {
            seed: settings.seed,
            sample_rate,
            chip_rate: profile.chip_rate,
            unit_power: power_of(settings.noise_dbfs) / period_samples,
            message_bits: usize::from(impairments.random_message) * profile.repeats as usize,
            step_radians: (TAU * impairments.linewidth_hz / profile.chip_rate).sqrt(),
            senders: Senders::new(nodes, settings, profile, sample_rate)?,
            on_air: Vec::new(),
            scratch: Vec::new(),
        })
    }

    /// When a burst must start to reach into `span_s`, with a sample to spare.
    pub fn reach_s(&self, span_s: Range<f64>) -> Range<f64> {
        let extent_s = &self.senders.extent_s;
        span_s.start - extent_s.end..span_s.end - extent_s.start
    }

    pub fn add(&mut self, burst: Transmission) {
        let rng = |purpose| stream(self.seed, purpose, burst.serial);
        let message = rng(Purpose::Message).random_iter().take(self.message_bits);
        self.on_air.push(OnAir {
            burst,
            waveform: self.senders.waveform(
                (burst.sender, burst.node),
                message.collect(),
                burst.payload,
            ),
            phase_noise: (self.step_radians > 0.0).then(|| PhaseNoise {
                rng: rng(Purpose::PhaseNoise),
                step_radians: self.step_radians,
                chip: 0,
                radians: 0.0,
            }),
        });
    }

    /// Adds the bursts to a block that begins at `start_s`. Blocks must come in order.
    pub fn add_to(&mut self, block: &mut [Complex32], start_s: f64) {
        let earliest_s = start_s - self.senders.extent_s.end;
        self.on_air.retain(|sent| sent.burst.time_s >= earliest_s);
        for sent in &mut self.on_air {
            let burst = &sent.burst;
            let amplitude = (self.unit_power * power_of(burst.snr_db)).sqrt();
            let mut arrival = Arrival::new(
                burst.time_s - start_s,
                burst.cfo_hz,
                Complex32::from_polar(amplitude as f32, burst.phase),
            );
            arrival.clock_ppm = burst.clock_ppm;
            let Some(phase_noise) = &mut sent.phase_noise else {
                self.senders.add_to(block, &sent.waveform, arrival);
                continue;
            };
            self.scratch.clear();
            self.scratch.resize(block.len(), Complex32::ZERO);
            self.senders
                .add_to(&mut self.scratch, &sent.waveform, arrival);
            for (n, (sample, &clean)) in block.iter_mut().zip(&self.scratch).enumerate() {
                if clean != Complex32::ZERO {
                    let since_s = n as f64 / self.sample_rate - arrival.start_s;
                    *sample += clean * phase_noise.at((since_s * self.chip_rate) as u64);
                }
            }
        }
    }
}
