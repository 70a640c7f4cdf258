//! Makes signals with known bursts in them, and scores what a receiver reports.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rollcall_dsp::{
    Arrival, Beacon, Complex32, Detection, DetectorSettings, Input, Profile, Receiver, Report,
    Timing,
};

#[derive(Clone, Copy, Debug)]
pub struct Sent {
    pub node: u32,
    pub time_s: f64,
    pub cfo_hz: f64,
    pub snr_db: f64,
}

impl Sent {
    /// The same burst so many slots later, by the crystal that gives it its carrier at 915 MHz.
    pub fn after(mut self, slots: u32, profile: &Profile) -> Self {
        self.time_s += f64::from(slots) * profile.slot_s() / (1.0 + self.cfo_hz / 915e6);
        self
    }
}

/// Bursts in noise of unit power.
pub struct Air {
    pub profile: Profile,
    pub input: Input,
    pub settings: DetectorSettings,
    pub samples: Vec<Complex32>,
    pub sent: Vec<Sent>,
    pub rng: ChaCha8Rng,
}

#[derive(Debug, Default)]
pub struct Score {
    pub hits: Vec<(Sent, Detection)>,
    pub missed: Vec<Sent>,
    pub false_alarms: Vec<Detection>,
}

impl Air {
    pub fn new(profile: &Profile, sample_rate: f64, slots: f64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(sample_rate as u64 + u64::from(profile.slot_chips));
        let samples = (0..(slots * profile.slot_s() * sample_rate).round() as usize)
            .map(|_| {
                Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal))
                    * 0.5f32.sqrt()
            })
            .collect();
        let mut settings = DetectorSettings::default();
        settings.false_alarms_per_slot = 1e-6;
        Self {
            profile: profile.clone(),
            input: Input::new(sample_rate),
            settings,
            samples,
            sent: Vec::new(),
            rng,
        }
    }

    /// Adds a burst with a random phase and message.
    pub fn send(&mut self, sent: Sent) {
        self.send_over(sent, &[(0.0, Complex32::ONE)]);
    }

    /// The same over several paths, each a delay in chips and a gain.
    pub fn send_over(&mut self, sent: Sent, paths: &[(f64, Complex32)]) {
        let rate = self.input.sample_rate;
        let period_samples = f64::from(self.profile.period_chips()) * rate / self.profile.chip_rate;
        let amplitude = (10f64.powf(sent.snr_db / 10.0) / period_samples).sqrt() as f32;
        let mut beacon = Beacon::new(&self.profile, sent.node).unwrap();
        beacon.set_message(
            &(0..self.profile.repeats)
                .map(|_| self.rng.random())
                .collect::<Vec<bool>>(),
        );
        let mut arrival = Arrival::new(
            sent.time_s,
            sent.cfo_hz + self.input.offset_hz,
            Complex32::from_polar(amplitude, self.rng.random_range(0.0..std::f32::consts::TAU)),
        );
        arrival.clock_ppm = sent.cfo_hz / 915.0;
        for &(delay_chips, gain) in paths {
            let mut copy = arrival;
            copy.start_s += delay_chips / self.profile.chip_rate;
            copy.gain *= gain;
            beacon.add_to(&mut self.samples, rate, &copy);
        }
        if sent.node <= self.profile.nodes {
            self.sent.push(sent);
        }
    }

    /// Lets each of `nodes` send in half the slots, at a level drawn anew each time.
    pub fn fill(
        &mut self,
        nodes: impl IntoIterator<Item = u32>,
        snr_db: std::ops::RangeInclusive<f64>,
    ) {
        let (slot_s, end_s) = (
            self.profile.slot_s(),
            self.samples.len() as f64 / self.input.sample_rate,
        );
        let latest_s = match self.profile.timing {
            Timing::Free => slot_s,
            Timing::Shared => f64::from(self.profile.guard_chips) / self.profile.chip_rate,
        };
        for node in nodes {
            let cfo_hz = self.rng.random_range(-1.0..=1.0) * self.profile.max_cfo_hz;
            let phase_s = self.rng.random_range(0.0..=latest_s);
            for slot in 0..((end_s - phase_s - self.profile.burst_s()) / slot_s) as u32 {
                let snr_db = self.rng.random_range(snr_db.clone());
                if self.rng.random() {
                    self.send(Sent {
                        node,
                        time_s: phase_s + f64::from(slot) * slot_s,
                        cfo_hz,
                        snr_db,
                    });
                }
            }
        }
    }

    pub fn receiver(&self) -> Receiver {
        Receiver::new(&self.profile, &self.input, &self.settings).unwrap()
    }

    pub fn reports(&self, piece: usize) -> Vec<Report> {
        let mut receiver = self.receiver();
        let mut reports: Vec<Report> = self
            .samples
            .chunks(piece)
            .flat_map(|piece| receiver.push(piece))
            .collect();
        reports.extend(receiver.finish());
        reports
    }

    pub fn score(&self) -> Score {
        self.score_of(&self.reports(10_000))
    }

    pub fn score_of(&self, reports: &[Report]) -> Score {
        let mut score = Score {
            missed: self.sent.clone(),
            ..Score::default()
        };
        for &found in reports.iter().flat_map(|report| &report.detections) {
            let same = |sent: &Sent| {
                sent.node == found.node
                    && (sent.time_s - found.time_s).abs() * self.profile.chip_rate < 2.0
            };
            match score.missed.iter().position(same) {
                Some(index) => score.hits.push((score.missed.swap_remove(index), found)),
                None => score.false_alarms.push(found),
            }
        }
        score
    }
}

impl Score {
    #[track_caller]
    pub fn assert_perfect(&self) {
        assert!(!self.hits.is_empty());
        assert!(
            self.missed.is_empty() && self.false_alarms.is_empty(),
            "missed {:?}, false {:?}",
            self.missed,
            self.false_alarms
        );
    }

    pub fn rms(&self, error: impl Fn(&Sent, &Detection) -> f64) -> f64 {
        (self
            .hits
            .iter()
            .map(|(sent, found)| error(sent, found).powi(2))
            .sum::<f64>()
            / self.hits.len() as f64)
            .sqrt()
    }
}
