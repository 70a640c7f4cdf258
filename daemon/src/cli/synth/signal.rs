//! The signals that `synth` can write.

use std::time::Duration;

use anyhow::{anyhow, ensure};
use num_complex::Complex32;
use rollcall_dsp::{Arrival, Beacon, Profile, Timing};
use rollcall_recordings::sigmf::TrueBurst;
use rollcall_sim::{Gateway, Simulator};

use super::BLOCK_SAMPLES;
use crate::config::Config;

/// Of full scale. It leaves room for the overshoot of a transmitter's own filters.
const BEACON_PEAK: f32 = 0.7;

pub trait Signal {
    fn description(&self) -> String;

    /// In samples.
    fn length(&self) -> u64;

    /// Fills a zeroed `block` with the next samples, of which the first is sample `first`.
    /// Returns the bursts that start in it.
    fn fill(&mut self, first: u64, block: &mut [Complex32]) -> Vec<TrueBurst>;
}

/// One slot with one burst. What rings past either end comes in at the other, so it loops cleanly.
pub struct LoopedBeacon {
    beacon: Beacon,
    node: u32,
    sample_rate: f64,
    length: u64,
    start_s: f64,
    gain: f32,
}

impl LoopedBeacon {
    pub fn new(air: &Profile, node: u32, sample_rate: f64) -> anyhow::Result<Self> {
        air.validate_id(node)
            .map_err(|error| anyhow!("--node: {error}"))?;
        let beacon = Beacon::new(air, node)?;
        let slot_samples = air.slot_s() * sample_rate;
        let start_s = match air.timing {
            Timing::Shared => f64::from(air.guard_chips) / 2.0 / air.chip_rate,
            _ => (beacon.ringing_s()).min((air.slot_s() - air.burst_s()) / 2.0),
        };
        if air.timing == Timing::Shared && (slot_samples - slot_samples.round()).abs() > 1e-6 {
            tracing::warn!(
                "a slot is {slot_samples} samples, so a loop will drift out of the shared slots; \
                 choose a --sample-rate that makes it a whole number"
            );
        }
        let mut looped = Self {
            beacon,
            node,
            sample_rate,
            length: slot_samples.round() as u64,
            start_s,
            gain: 1.0,
        };
        looped.gain = BEACON_PEAK / looped.peak(start_s + air.burst_s());
        Ok(looped)
    }

    /// The largest amplitude up to `end_s`.
    fn peak(&self, end_s: f64) -> f32 {
        let end = (end_s * self.sample_rate).ceil() as u64;
        let peaks = (0..end).step_by(BLOCK_SAMPLES as usize).map(|first| {
            let mut block = vec![Complex32::ZERO; BLOCK_SAMPLES.min(end - first) as usize];
            self.add_to(first, &mut block);
            block.iter().map(|x| x.norm()).fold(0.0, f32::max)
        });
        peaks.fold(0.0, f32::max)
    }

    fn add_to(&self, first: u64, block: &mut [Complex32]) {
        for lap in [-1.0, 0.0, 1.0] {
            let shift = lap * self.length as f64 - first as f64;
            let arrival = Arrival::new(
                self.start_s + shift / self.sample_rate,
                0.0,
                self.gain.into(),
            );
            self.beacon.add_to(block, self.sample_rate, &arrival);
        }
    }
}

impl Signal for LoopedBeacon {
    fn description(&self) -> String {
        format!("One slot with the beacon of node {}", self.node)
    }

    fn length(&self) -> u64 {
        self.length
    }

    fn fill(&mut self, first: u64, block: &mut [Complex32]) -> Vec<TrueBurst> {
        self.add_to(first, block);
        let start = (self.start_s * self.sample_rate) as u64;
        let starts_here = (first..first + block.len() as u64).contains(&start);
        Vec::from_iter(starts_here.then_some(TrueBurst {
            node: self.node,
            time_s: self.start_s,
            cfo_hz: 0.0,
            snr_db: None,
        }))
    }
}

/// The simulated network, as a gateway hears it that never sends.
pub struct Network {
    simulator: Simulator,
    seed: u64,
    length: u64,
}

impl Network {
    pub fn new(config: &Config, length: Duration, sample_rate: f64) -> anyhow::Result<Self> {
        let length = (length.as_secs_f64() * sample_rate).round() as u64;
        ensure!(
            length > 0,
            "--for is shorter than one sample; give a time such as 1s"
        );
        let mut gateway = Gateway::new(sample_rate);
        gateway.id = config.fixed_id();
        gateway.ttl_s = config.protocol.ttl_s;
        let simulator = Simulator::new(&config.sim, &config.air, &gateway);
        let mut simulator = simulator.map_err(|error| anyhow!("[sim] {error}"))?;
        // One seed gives one recording, so its clocks start at zero.
        simulator.share_keys(config.keys()?, 0.0);
        Ok(Self {
            simulator,
            seed: config.sim.seed,
            length,
        })
    }
}

impl Signal for Network {
    fn description(&self) -> String {
        let nodes = self.simulator.nodes().len();
        format!(
            "A simulated network of {nodes} nodes, from seed {}",
            self.seed
        )
    }

    fn length(&self) -> u64 {
        self.length
    }

    fn fill(&mut self, _first: u64, block: &mut [Complex32]) -> Vec<TrueBurst> {
        self.simulator.read(block);
        let truth = self.simulator.drain_truth().map(|burst| TrueBurst {
            node: burst.node,
            time_s: burst.time_s,
            cfo_hz: burst.cfo_hz,
            snr_db: Some(burst.snr_db),
        });
        truth.collect()
    }
}
