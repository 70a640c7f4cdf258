//! Other users of the band. Any stretch of their samples can be computed without those before it.

mod modulation;

use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::Rng;
use rollcall_dsp::Oscillator;

use crate::channel::amplitude_of;
use crate::interferer::Interferer;
use crate::packets::Schedule;
use crate::random::{Purpose, stream};
use crate::settings::Settings;
use modulation::Modulator;

/// Rectified mains of 50 Hz.
const RIPPLE_RATE_HZ: f64 = 100.0;

/// One interferer on the air.
pub(crate) struct Emitter {
    settings: Interferer,
    seed: u64,
    noise_dbfs: f64,
    sample_rate: f64,
    schedule: Schedule,
    baseband: Vec<Complex32>,
}

impl Emitter {
    pub fn all(settings: &Settings, sample_rate: f64) -> Vec<Self> {
        let emitter = |(interferer, index): (&Interferer, u64)| {
            let seed = stream(settings.seed, Purpose::Interferer, index).random();
            let lengths = (interferer.packet_s).map(|s| s.ends().map(|s| s * sample_rate));
            Self {
                settings: interferer.clone(),
                seed,
                noise_dbfs: settings.noise_dbfs,
                sample_rate,
                schedule: lengths.map_or(Schedule::Endless, |lengths| {
                    Schedule::new(seed, lengths, interferer.duty_cycle)
                }),
                baseband: Vec::new(),
            }
        };
        settings.interferers.iter().zip(0..).map(emitter).collect()
    }

    /// Adds its signal to `block`, which begins at sample `first` of the stream.
    pub fn add_to(&mut self, block: &mut [Complex32], first: u64) {
        for packet in self.schedule.within(first, block.len()) {
            let mut rng = stream(self.seed, Purpose::Interferer, packet.serial);
            let amplitude = amplitude_of(self.noise_dbfs + self.settings.level_db.draw(&mut rng));
            let offset_hz = self.settings.offset_hz.draw(&mut rng);
            let start_turns: f64 = rng.random();
            let samples = &mut block[packet.part];

            self.baseband.clear();
            self.baseband.resize(samples.len(), Complex32::ZERO);
            let modulator = Modulator::new(&self.settings, rng.random(), self.sample_rate);
            modulator.fill(&mut self.baseband, packet.elapsed);
            self.add_ripple(packet.elapsed);

            let step_turns = offset_hz / self.sample_rate;
            let turns = (start_turns + step_turns * packet.elapsed as f64).fract();
            let carrier = Oscillator::new(TAU * turns, TAU * step_turns);
            for ((sample, baseband), carrier) in samples.iter_mut().zip(&self.baseband).zip(carrier)
            {
                *sample += baseband * carrier * amplitude;
            }
        }
    }

    fn add_ripple(&mut self, elapsed: u64) {
        let index = self.settings.ripple_hz / RIPPLE_RATE_HZ;
        if index > 0.0 {
            let step_rad = TAU * RIPPLE_RATE_HZ / self.sample_rate;
            for (n, sample) in self.baseband.iter_mut().enumerate() {
                let swing = (step_rad * (elapsed as f64 + n as f64)).sin();
                *sample *= Complex32::cis((index * swing % TAU) as f32);
            }
        }
    }
}
