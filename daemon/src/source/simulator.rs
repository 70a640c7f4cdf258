//! Simulated air as a live source: paced by the wall clock, and deaf while we send.

use std::collections::VecDeque;
use std::ops::Range;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use crossbeam_channel::Receiver;
use num_complex::Complex32;
use rollcall_dsp::Profile;
use rollcall_node::OwnSlot;
use rollcall_sim::Simulator;
use rollcall_sim::shared_air::Antenna;

use super::{Chunk, GapCause, MAX_WAIT, Source, StreamInfo};
use crate::process::clock::unix_s;

const READ_S: f64 = 0.01;
const MAX_READ_SAMPLES: u64 = 1 << 15;
/// Like a radio's buffer: a reader that falls further behind than this loses samples.
const BUFFER_S: f64 = 1.0;
/// The nodes are simulated in every slot of a gap, so a long gap is spread over many reads.
const MAX_SKIPPED_SLOTS: f64 = 4096.0;

/// Our radio in a simulation, which has no clock of its own.
pub trait SimulatedRadio: Send {
    /// How many samples have been read or skipped.
    fn position(&self) -> u64;
    fn read(&mut self, samples: &mut [Complex32]);
    fn skip(&mut self, samples: u64);
    fn send(&mut self, start_s: f64, id: u32, payload: Option<u64>);
}

impl SimulatedRadio for Simulator {
    fn position(&self) -> u64 {
        Self::position(self)
    }

    fn read(&mut self, samples: &mut [Complex32]) {
        Self::read(self, samples);
    }

    fn skip(&mut self, samples: u64) {
        Self::skip(self, samples);
    }

    fn send(&mut self, start_s: f64, id: u32, payload: Option<u64>) {
        self.handle_gateway_code(start_s, id, payload);
    }
}

impl SimulatedRadio for Antenna {
    fn position(&self) -> u64 {
        Self::position(self)
    }

    fn read(&mut self, samples: &mut [Complex32]) {
        Self::read(self, samples);
    }

    fn skip(&mut self, samples: u64) {
        Self::skip(self, samples);
    }

    fn send(&mut self, start_s: f64, id: u32, payload: Option<u64>) {
        Self::send(self, start_s, id, payload);
    }
}

pub struct SimulatorSource<R> {
    simulator: R,
    profile: Profile,
    sample_rate: f64,
    /// When the first sample is taken. Unless it is given, that is at the first read.
    origin: Option<Instant>,
    /// The slots to send in, in order.
    own_slots: Receiver<OwnSlot>,
    /// The samples that our coming bursts blank.
    own_bursts: VecDeque<Range<u64>>,
    /// Where the gap that we are in ends, and why there is one.
    gap: Option<(u64, GapCause)>,
}

impl<R: SimulatedRadio> SimulatorSource<R> {
    pub fn new(
        simulator: R,
        profile: &Profile,
        sample_rate: f64,
        own_slots: Receiver<OwnSlot>,
    ) -> Self {
        Self {
            simulator,
            profile: profile.clone(),
            sample_rate,
            origin: None,
            own_slots,
            own_bursts: VecDeque::new(),
            gap: None,
        }
    }

    pub fn starting_at(self, origin: Instant) -> Self {
        Self {
            origin: Some(origin),
            ..self
        }
    }

    fn samples_in(&self, seconds: f64) -> u64 {
        (seconds * self.sample_rate).ceil() as u64
    }

    fn clock_s(&mut self) -> f64 {
        seconds_since(*self.origin.get_or_insert_with(Instant::now))
    }

    /// Waits for the air to reach sample `end`, and tells whether it has.
    fn wait_until(&mut self, end: u64) -> bool {
        let wait_s = end as f64 / self.sample_rate - self.clock_s();
        let wait = Duration::from_secs_f64(wait_s.clamp(0.0, 1.0));
        thread::sleep(wait.min(MAX_WAIT));
        wait <= MAX_WAIT
    }

    /// Puts the planned bursts on the air, except those whose time has passed. Returns the samples that the next
    /// one blanks.
    fn next_own_burst(&mut self) -> Option<Range<u64>> {
        let sample_at = |time_s: f64| (time_s * self.sample_rate).round() as u64;
        let position = self.simulator.position();
        self.own_bursts.retain(|burst| burst.start >= position);
        for slot in self.own_slots.try_iter() {
            let start_s = slot.start_s(&self.profile);
            let samples = sample_at(start_s)..sample_at(start_s + self.profile.burst_s());
            if samples.start >= self.own_bursts.back().map_or(position, |last| last.start) {
                self.simulator.send(start_s, slot.node, slot.payload);
                self.own_bursts.push_back(samples);
            }
        }
        self.own_bursts.front().cloned()
    }

    fn skip_to_now(&mut self, cause: GapCause) {
        let now_s = self.clock_s();
        self.gap = Some((self.samples_in(now_s), cause));
    }

    /// Goes some way through the gap that ends at sample `end`.
    fn skip_towards(&mut self, end: u64, cause: GapCause) -> Chunk {
        let left = end.saturating_sub(self.simulator.position());
        let samples = left.min(self.samples_in(MAX_SKIPPED_SLOTS * self.profile.slot_s()));
        self.gap = (samples < left).then_some((end, cause));
        self.simulator.skip(samples);
        Chunk::Gap { samples, cause }
    }
}

/// Negative for a moment yet to come.
fn seconds_since(moment: Instant) -> f64 {
    let now = Instant::now();
    (now - moment).as_secs_f64() - (moment - now).as_secs_f64()
}

impl<R: SimulatedRadio> Source for SimulatorSource<R> {
    fn info(&self) -> StreamInfo {
        StreamInfo {
            sample_rate: self.sample_rate,
            real: false,
            offset_hz: 0.0,
            live: true,
            total_samples: None,
        }
    }

    fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        let position = self.simulator.position();
        let lag_s = self.clock_s() - position as f64 / self.sample_rate;
        if self.gap.is_none() && lag_s > BUFFER_S {
            self.skip_to_now(GapCause::Overflow);
        }
        if let Some((end, cause)) = self.gap {
            return Ok(self.skip_towards(end, cause));
        }
        let mut end = position + self.samples_in(READ_S).min(MAX_READ_SAMPLES);
        if let Some(burst) = self.next_own_burst() {
            if burst.start == position {
                return Ok(match self.wait_until(burst.end) {
                    true => self.skip_towards(burst.end, GapCause::OwnBurst),
                    false => Chunk::Idle,
                });
            }
            end = end.min(burst.start);
        }
        if !self.wait_until(end) {
            return Ok(Chunk::Idle);
        }
        buffer.resize((end - position) as usize, Complex32::ZERO);
        self.simulator.read(buffer);
        Ok(Chunk::Samples)
    }

    fn unix_origin_s(&self) -> Option<f64> {
        Some(unix_s(SystemTime::now()) - seconds_since(self.origin?))
    }

    /// The simulated air is the same on every frequency.
    fn tune(&mut self, _frequency_hz: f64) {
        let end = self.simulator.position() + self.samples_in(READ_S);
        self.gap = self.gap.or(Some((end, GapCause::Downtime)));
    }

    fn pause(&mut self) -> anyhow::Result<()> {
        Ok(())
    }

    fn resume(&mut self) -> anyhow::Result<()> {
        self.skip_to_now(GapCause::Sleep);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rollcall_dsp::Timing;
    use rollcall_sim::{Fading, Gateway, NodeSettings, Settings};

    use super::*;

    /// Node 1 is us, sending in `slots`, and node 2 is close by and only listens.
    fn source(profile: &Profile, slots: &[u64]) -> SimulatorSource<Simulator> {
        let mut settings = Settings::default();
        settings.nodes = vec![NodeSettings::new(2, 5.0)];
        settings.fading = Fading::None;
        settings.protocol.p_transmit = rollcall_protocol::Tuning::Fixed(0.0);
        let mut gateway = Gateway::new(1e6);
        gateway.id = Some(1);
        let (schedule, own_slots) = crossbeam_channel::unbounded();
        slots.iter().for_each(|&slot| {
            schedule
                .send(OwnSlot {
                    slot,
                    node: 1,
                    payload: None,
                })
                .unwrap()
        });
        let simulator = Simulator::new(&settings, profile, &gateway).unwrap();
        SimulatorSource::new(simulator, profile, gateway.sample_rate, own_slots)
    }

    /// Reads `samples`, however long the test is held up, and returns the gaps among them.
    fn gaps(source: &mut SimulatorSource<Simulator>, samples: u64) -> Vec<(Range<u64>, GapCause)> {
        let mut gaps = Vec::new();
        while source.simulator.position() < samples {
            let start = source.simulator.position();
            source.origin = Some(Instant::now() - Duration::from_micros(start));
            if let Chunk::Gap { samples, cause } = source.read(&mut Vec::new()).unwrap() {
                gaps.push((start..start + samples, cause));
            }
        }
        gaps
    }

    #[test]
    fn we_are_deaf_for_just_our_own_bursts_and_the_nodes_hear_them() {
        let mut profile = Profile::default();
        profile.timing = Timing::Shared;
        profile.guard_chips = 100;
        // Slots are 5000 samples, bursts 1016, and the middle of the guard is 100 in.
        let mut source = source(&profile, &[2, 3, 1, 7]);
        let expected = [10_100..11_116, 15_100..16_116, 35_100..36_116];
        let expected = expected.map(|burst| (burst, GapCause::OwnBurst));
        assert_eq!(gaps(&mut source, 60_000), expected);
        let heard: Vec<u32> = source.simulator.neighbors_of(0).map(|n| n.node).collect();
        assert_eq!(heard, [1]);
    }

    #[test]
    fn samples_never_come_before_their_time() {
        let mut source = source(&Profile::default(), &[]);
        let start = Instant::now();
        while source.simulator.position() < 100_000 {
            source.read(&mut Vec::new()).unwrap();
        }
        assert!(start.elapsed() >= Duration::from_millis(99));
    }

    #[test]
    fn nor_does_the_end_of_our_own_burst() {
        let mut profile = Profile::default();
        profile.guard_chips = 0;
        let mut source = source(&profile, &[0]);
        while source.simulator.position() == 0 {
            source.read(&mut Vec::new()).unwrap();
        }
        assert!(source.clock_s() * 1e6 + 1.0 >= source.simulator.position() as f64);
    }

    #[test]
    fn time_that_nobody_read_becomes_a_gap() {
        for (was_paused, expected) in [(false, GapCause::Overflow), (true, GapCause::Sleep)] {
            let mut source = source(&Profile::default(), &[]);
            source.origin = Some(Instant::now() - Duration::from_secs(3));
            if was_paused {
                source.resume().unwrap();
            }
            let chunk = source.read(&mut Vec::new()).unwrap();
            let is_expected = |samples, cause| samples >= 3_000_000 && cause == expected;
            assert!(matches!(chunk, Chunk::Gap { samples, cause } if is_expected(samples, cause)));
        }
    }
}
