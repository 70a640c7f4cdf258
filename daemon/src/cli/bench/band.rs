//! A stretch of simulated air, made beforehand and played in a loop, so that it costs no time.

use std::time::Instant;

use num_complex::Complex32;
use rollcall_dsp::Profile;
use rollcall_protocol::Tuning;
use rollcall_sim::{Fading, Gateway, NodeSettings, Settings, SetupError, Simulator};

use crate::cli::mixer::shift;
use crate::source::{Chunk, Source, StreamInfo};

const BUSY_NEIGHBORS: u32 = 16;
const LOUDEST_DB: f64 = 54.0;
const FAINTEST_DB: f64 = 14.0;

const LOOP_SLOTS: f64 = 200.0;
const MAX_LOOP_SAMPLES: usize = 1 << 23;
/// Less than this says too little of a busy band.
const MIN_BUSY_SLOTS: usize = 2;
const READ_SAMPLES: usize = 1 << 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Band {
    Empty,
    /// Neighbors from near to far, in a round that never ends.
    Busy,
}

impl Band {
    pub fn neighbors(self, profile: &Profile) -> u32 {
        match self {
            Self::Empty => 0,
            Self::Busy => BUSY_NEIGHBORS.min(profile.nodes),
        }
    }

    fn scenario(self, profile: &Profile) -> Settings {
        let mut scenario = Settings::default();
        scenario.fading = Fading::None;
        scenario.mean_nodes = Some(0.0);
        scenario.protocol.quiet_slots = Tuning::Fixed(100_000_000);
        let neighbors = self.neighbors(profile);
        let step_db = (LOUDEST_DB - FAINTEST_DB) / f64::from(neighbors.max(2) - 1);
        for index in 0..neighbors {
            let loss_db = scenario.reference_snr_db - LOUDEST_DB + step_db * f64::from(index);
            let distance_m = 10_f64.powf(loss_db / 10.0 / scenario.path_loss_exponent) - 1.0;
            (scenario.nodes).push(NodeSettings::new(index + 1, distance_m));
        }
        scenario
    }
}

/// An endless source that waits for the receiver.
pub struct Loop {
    info: StreamInfo,
    samples: Vec<Complex32>,
    position: usize,
}

impl Loop {
    /// Simulates until there is enough or the `deadline` comes. `None` if that gave too little.
    pub fn simulate(
        band: Band,
        profile: &Profile,
        info: StreamInfo,
        deadline: Instant,
    ) -> Result<Option<Self>, SetupError> {
        let gateway = Gateway::new(info.sample_rate);
        let mut simulator = Simulator::new(&band.scenario(profile), profile, &gateway)?;
        let slot_samples = profile.slot_s() * info.sample_rate;
        let wanted = ((LOOP_SLOTS * slot_samples) as usize).min(MAX_LOOP_SAMPLES);
        let offset_cycles = info.offset_hz / info.sample_rate;
        let mut samples = Vec::new();
        while samples.is_empty() || (samples.len() < wanted && Instant::now() < deadline) {
            let start = samples.len();
            samples.resize(start + READ_SAMPLES, Complex32::ZERO);
            simulator.read(&mut samples[start..]);
            shift(&mut samples[start..], start as u64, offset_cycles);
        }
        if band == Band::Busy {
            match whole_slots(samples.len(), slot_samples) {
                Some(length) => samples.truncate(length),
                None => return Ok(None),
            }
        }
        Ok(Some(Self {
            info,
            samples,
            position: 0,
        }))
    }
}

/// The loop length, from half of `samples` up, that comes closest to a whole number of slots.
fn whole_slots(samples: usize, slot_samples: f64) -> Option<usize> {
    let most = (samples as f64 / slot_samples) as usize;
    let counts = (MIN_BUSY_SLOTS.max(most / 2)..=most).rev();
    let slip = |length: &f64| (length - length.round()).abs();
    let best = (counts.map(|slots| slots as f64 * slot_samples))
        .min_by(|a, b| slip(a).total_cmp(&slip(b)))?;
    Some(best.round() as usize)
}

impl Source for Loop {
    fn info(&self) -> StreamInfo {
        self.info
    }

    fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        let end = self.samples.len().min(self.position + READ_SAMPLES);
        buffer.clear();
        buffer.extend_from_slice(&self.samples[self.position..end]);
        self.position = end % self.samples.len();
        Ok(Chunk::Samples)
    }

    fn pause(&mut self) -> anyhow::Result<()> {
        Ok(())
    }

    fn resume(&mut self) -> anyhow::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::time::Duration;

    use rollcall_dsp::{DetectorSettings, Receiver};

    use super::*;

    #[test]
    fn a_busy_band_has_its_neighbors_on_the_channel_and_an_empty_one_has_none() {
        let mut profile = Profile::default();
        profile.nodes = 3;
        profile.slot_chips = 1000;
        let info = StreamInfo {
            sample_rate: 1e6,
            real: false,
            offset_hz: 120e3,
            live: false,
            total_samples: None,
        };
        let mut detector = DetectorSettings::default();
        detector.false_alarms_per_slot = 1e-9;
        for (band, expected) in [(Band::Empty, vec![]), (Band::Busy, vec![1, 2, 3])] {
            let never = Instant::now() + Duration::from_secs(3600);
            let air = Loop::simulate(band, &profile, info, never).unwrap();
            let mut receiver = Receiver::new(&profile, &info.input(), &detector).unwrap();
            let reports = receiver.push(&air.unwrap().samples);
            let bursts = reports.iter().flat_map(|report| &report.detections);
            let heard = BTreeSet::from_iter(bursts.map(|burst| burst.node));
            assert_eq!(Vec::from_iter(heard), expected);
        }
    }

    #[test]
    fn the_loop_is_whole_slots_of_whole_samples() {
        assert_eq!(whole_slots(1050, 100.0), Some(1000));
        assert_eq!(whole_slots(1050, 100.25), Some(802));
        assert_eq!(whole_slots(150, 100.0), None);
    }
}
