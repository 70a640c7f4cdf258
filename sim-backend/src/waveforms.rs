//! The bursts on the air as samples, with their messages, multipath and phase noise.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rollcall_dsp::{Arrival, Beacon, Profile, ProfileError};

use crate::channel::{amplitude_of, power_of};
use crate::deployment::Node;
use crate::network::Transmission;
use crate::random::{Purpose, stream};
use crate::settings::Settings;

struct Path {
    delay_s: f64,
    gain: Complex32,
}

struct Sender {
    beacon: Beacon,
    /// The direct path, then the echoes.
    paths: Vec<Path>,
}

/// Wiener phase noise: a random walk. It steps by the chip, not by the sample, so that
/// catching up after a skip costs no more than a burst's chips.
struct PhaseNoise {
    rng: ChaCha8Rng,
    step_radians: f64,
    chip: u64,
    radians: f64,
}

impl PhaseNoise {
    /// The phase at `chip`, which must not go back.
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
    message: Option<Vec<bool>>,
    phase_noise: Option<PhaseNoise>,
}

pub(crate) struct Waveforms {
    seed: u64,
    sample_rate: f64,
    chip_rate: f64,
    /// The power of a burst at 0 dB.
    unit_power: f64,
    message_bits: Option<u32>,
    step_radians: f64,
    extent_s: Range<f64>,
    senders: Vec<Sender>,
    on_air: Vec<OnAir>,
    scratch: Vec<Complex32>,
}

impl Sender {
    fn new(
        node: &Node,
        index: u64,
        settings: &Settings,
        profile: &Profile,
    ) -> Result<Self, ProfileError> {
        let mut rng = stream(settings.seed, Purpose::Multipath, index);
        let direct = Path {
            delay_s: 0.0,
            gain: Complex32::ONE,
        };
        let echoes = settings.impairments.echoes.iter().map(|echo| Path {
            delay_s: echo.delay_chips / profile.chip_rate,
            gain: amplitude_of(echo.gain_db) * Complex32::cis(rng.random_range(0.0..TAU) as f32),
        });
        Ok(Self {
            beacon: Beacon::new(profile, node.id)?,
            paths: [direct].into_iter().chain(echoes).collect(),
        })
    }

    fn add_to(&self, samples: &mut [Complex32], sample_rate: f64, direct: Arrival) {
        for path in &self.paths {
            let mut arrival = direct;
            arrival.start_s += path.delay_s;
            arrival.gain *= path.gain;
            self.beacon.add_to(samples, sample_rate, &arrival);
        }
    }
}

impl Waveforms {
    pub fn new(
        nodes: &[Node],
        settings: &Settings,
        profile: &Profile,
        sample_rate: f64,
    ) -> Result<Self, ProfileError> {
        let impairments = &settings.impairments;
        let senders = (nodes.iter().zip(0..))
            .map(|(node, index)| Sender::new(node, index, settings, profile))
            .collect::<Result<Vec<_>, _>>()?;
        let slowest_ppm = nodes.iter().map(|n| n.crystal_ppm).fold(0.0, f64::min);
        let longest_s = profile.burst_s() / (1.0 + (slowest_ppm - impairments.drift_ppm) * 1e-6);
        let delays_chips = impairments.echoes.iter().map(|echo| echo.delay_chips);
        let last_echo_s = delays_chips.fold(0.0, f64::max) / profile.chip_rate;
        let margin_s = senders.first().map_or(0.0, |s| s.beacon.ringing_s()) + 1.0 / sample_rate;
        let period_samples = f64::from(profile.period_chips()) * sample_rate / profile.chip_rate;
        Ok(Self {
            seed: settings.seed,
            sample_rate,
            chip_rate: profile.chip_rate,
            unit_power: power_of(settings.noise_dbfs) / period_samples,
            message_bits: impairments.random_message.then_some(profile.repeats),
            step_radians: (TAU * impairments.linewidth_hz / profile.chip_rate).sqrt(),
            extent_s: -margin_s..longest_s + last_echo_s + margin_s,
            senders,
            on_air: Vec::new(),
            scratch: Vec::new(),
        })
    }

    /// When a burst must start to reach into `span_s`, with a sample to spare.
    pub fn reach_s(&self, span_s: Range<f64>) -> Range<f64> {
        span_s.start - self.extent_s.end..span_s.end - self.extent_s.start
    }

    pub fn add(&mut self, burst: Transmission) {
        let rng = |purpose| stream(self.seed, purpose, burst.serial);
        let bits = |count| rng(Purpose::Message).random_iter().take(count as usize);
        self.on_air.push(OnAir {
            burst,
            message: self.message_bits.map(|count| bits(count).collect()),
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
        let earliest_s = start_s - self.extent_s.end;
        self.on_air.retain(|sent| sent.burst.time_s >= earliest_s);
        for sent in &mut self.on_air {
            let burst = &sent.burst;
            let sender = &mut self.senders[burst.sender];
            if let Some(bits) = &sent.message {
                sender.beacon.set_message(bits);
            }
            let amplitude = (self.unit_power * power_of(burst.snr_db)).sqrt();
            let mut arrival = Arrival::new(
                burst.time_s - start_s,
                burst.cfo_hz,
                Complex32::from_polar(amplitude as f32, burst.phase),
            );
            arrival.clock_ppm = burst.clock_ppm;
            let Some(phase_noise) = &mut sent.phase_noise else {
                sender.add_to(block, self.sample_rate, arrival);
                continue;
            };
            self.scratch.clear();
            self.scratch.resize(block.len(), Complex32::ZERO);
            sender.add_to(&mut self.scratch, self.sample_rate, arrival);
            for (n, (sample, &clean)) in block.iter_mut().zip(&self.scratch).enumerate() {
                if clean != Complex32::ZERO {
                    let since_s = n as f64 / self.sample_rate - arrival.start_s;
                    *sample += clean * phase_noise.at((since_s * self.chip_rate) as u64);
                }
            }
        }
    }
}
