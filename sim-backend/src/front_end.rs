//! The gateway's radio: bursts in, blocks of samples out. It is ideal but for white noise.
//!
//! Blocks lie on a fixed grid, and each depends only on its index and the bursts on the air. That
//! makes the stream the same however it is cut, and whatever is skipped.

use std::ops::Range;

use num_complex::Complex32;
use rollcall_dsp::{Arrival, Beacon, Profile, ProfileError};

use crate::channel::power_of;
use crate::deployment::Node;
use crate::network::Transmission;
use crate::random::{Purpose, complex_normal, stream};
use crate::settings::Settings;

/// Short, since the nodes run a block ahead of the reader and hear the gateway that much late.
const BLOCK_S: f64 = 2e-3;
const MAX_BLOCK_SAMPLES: usize = 4096;

struct Waveform {
    beacon: Beacon,
    clock_ppm: f64,
}

pub(crate) struct FrontEnd {
    seed: u64,
    sample_rate: f64,
    noise_amplitude: f32,
    /// The power of a burst at 0 dB.
    unit_power: f64,
    /// The longest that a burst lasts, by the slowest crystal.
    burst_s: f64,
    ringing_s: f64,
    waveforms: Vec<Waveform>,
    on_air: Vec<Transmission>,
    block: Vec<Complex32>,
}

impl FrontEnd {
    pub fn new(
        nodes: &[Node],
        settings: &Settings,
        profile: &Profile,
        sample_rate: f64,
    ) -> Result<Self, ProfileError> {
        let waveform = |node: &Node| {
            let clock_ppm = node.crystal_ppm;
            Beacon::new(profile, node.id).map(|beacon| Waveform { beacon, clock_ppm })
        };
        let waveforms = nodes.iter().map(waveform).collect::<Result<Vec<_>, _>>()?;
        let slowest_ppm = nodes.iter().map(|n| n.crystal_ppm).fold(0.0, f64::min);
        let noise_power = power_of(settings.noise_dbfs);
        let period_samples = f64::from(profile.period_chips()) * sample_rate / profile.chip_rate;
        let block_samples = ((BLOCK_S * sample_rate) as usize).clamp(1, MAX_BLOCK_SAMPLES);
        Ok(Self {
            seed: settings.seed,
            sample_rate,
            noise_amplitude: noise_power.sqrt() as f32,
            unit_power: noise_power / period_samples,
            burst_s: profile.burst_s() / (1.0 + slowest_ppm * 1e-6),
            ringing_s: waveforms.first().map_or(0.0, |w| w.beacon.ringing_s()),
            waveforms,
            on_air: Vec::new(),
            block: vec![Complex32::ZERO; block_samples],
        })
    }

    /// The block last rendered.
    pub fn block(&self) -> &[Complex32] {
        &self.block
    }

    fn start_s(&self, index: u64) -> f64 {
        index as f64 * self.block.len() as f64 / self.sample_rate
    }

    /// When a burst must start to reach into block `index`, with a sample to spare.
    pub fn reach_s(&self, index: u64) -> Range<f64> {
        let margin_s = self.ringing_s + 1.0 / self.sample_rate;
        let end_s = self.start_s(index.saturating_add(1));
        self.start_s(index) - self.burst_s - margin_s..end_s + margin_s
    }

    pub fn add(&mut self, burst: Transmission) {
        self.on_air.push(burst);
    }

    /// Renders block `index`, once every burst within its reach has been added.
    pub fn render(&mut self, index: u64) {
        let mut rng = stream(self.seed, Purpose::Noise, index);
        self.block
            .fill_with(|| complex_normal(&mut rng) * self.noise_amplitude);

        let (start_s, reach_s) = (self.start_s(index), self.reach_s(index));
        self.on_air.retain(|burst| burst.time_s >= reach_s.start);
        for burst in &self.on_air {
            let Waveform { beacon, clock_ppm } = &self.waveforms[burst.sender];
            let amplitude = (self.unit_power * power_of(burst.snr_db)).sqrt();
            let arrival = Arrival {
                start_s: burst.time_s - start_s,
                cfo_hz: burst.cfo_hz,
                clock_ppm: *clock_ppm,
                gain: Complex32::from_polar(amplitude as f32, burst.phase),
            };
            beacon.add_to(&mut self.block, self.sample_rate, &arrival);
        }
    }
}
