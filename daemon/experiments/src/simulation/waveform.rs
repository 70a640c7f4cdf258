//! The real receiver, on the samples of a simulated radio.

use rollcall_dsp::{Complex32, Input, Receiver, Report};
use rollcall_sim::shared_air::Antenna;

use super::Scenario;
use super::station::{Heard, Reception};

/// Samples read at once, which then stay in the cache.
const READ_SAMPLES: u64 = 1 << 13;

pub(super) struct WaveformReceiver {
    antenna: Antenna,
    receiver: Receiver,
    sample_rate: f64,
    samples: Vec<Complex32>,
}

impl WaveformReceiver {
    pub fn new(scenario: &Scenario, antenna: Antenna) -> anyhow::Result<Self> {
        let input = Input::new(scenario.sample_rate);
        Ok(Self {
            antenna,
            receiver: Receiver::new(&scenario.node.air, &input, &scenario.detector)?,
            sample_rate: scenario.sample_rate,
            samples: Vec::new(),
        })
    }

    fn samples_until(&self, end_s: f64) -> u64 {
        ((end_s * self.sample_rate).round() as u64).saturating_sub(self.antenna.position())
    }
}

impl Reception for WaveformReceiver {
    fn listen(&mut self, end_s: f64, heard: &mut Heard) {
        while let count @ 1.. = self.samples_until(end_s).min(READ_SAMPLES) {
            self.samples.resize(count as usize, Complex32::ZERO);
            self.antenna.read(&mut self.samples);
            heard.reports.extend(self.receiver.push(&self.samples));
            if let Some(samples) = &mut heard.samples {
                samples.extend(&self.samples);
            }
        }
    }

    fn skip(&mut self, end_s: f64, reports: &mut Vec<Report>) {
        let count = self.samples_until(end_s);
        self.antenna.skip(count);
        reports.extend(self.receiver.skip(count));
    }

    fn forget_tracks(&mut self, reports: &mut Vec<Report>) {
        reports.extend(self.receiver.forget());
    }
}
