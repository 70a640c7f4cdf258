//! Turns requested bursts into the samples to write, and says when to write them.
//! Times are seconds on the monotonic clock.

use std::collections::VecDeque;

use num_complex::Complex32;
use rollcall_dsp::{Arrival, Beacon, Profile, ProfileError, Timing};

use crate::hardware::drivers::TxMode;
use crate::hardware::settings::{RadioSettings, TransmitSettings};
use crate::ipc::message::TxRequest;

/// A timed burst is handed over this long before its time, and not at all within the minimum lead.
const TIMED_LEAD_S: f64 = 0.06;
const MIN_TIMED_LEAD_S: f64 = 0.003;
/// How late a thread wakes on a busy host. With free timing no other node relies on our slot boundaries, so a burst
/// may slip by this much even if a slot is shorter.
const MIN_TOLERANCE_S: f64 = 0.025;
/// Some DACs hold the last value that they were given.
const TRAILING_ZEROS: usize = 8;
/// The waveform's peak is sought at this many points in a chip.
const PEAK_POINTS: f64 = 8.0;
/// Drivers wrap around rather than clamp.
const MAX_AMPLITUDE: f32 = 0.99;

/// Samples to write in one go. They hold more than one burst where the padding of the first
/// reaches the next, so that a buffer longer than a slot makes no burst late.
pub struct Batch {
    pub samples: Vec<Complex32>,
    pub first: TxRequest,
    pub bursts: u64,
}

pub struct BurstQueue {
    profile: Profile,
    /// The beacon of the id last sent, and its peak.
    node: u32,
    beacon: Beacon,
    amplitude: f32,
    arrival: Arrival,
    sample_rate: f64,
    /// Samples in a burst, with its ringing.
    length: usize,
    /// Untimed writes are padded to a multiple of this.
    buffer: usize,
    /// The driver itself pads a burst to a multiple of this.
    padding: usize,
    /// How long before its time an untimed burst is written, and how much later it still may be.
    lead_s: f64,
    tolerance_s: f64,
    /// The least time from one untimed burst to the next, so that slipping never puts two in a slot.
    spacing_s: f64,
    earliest_write_s: f64,
    requests: VecDeque<TxRequest>,
}

impl BurstQueue {
    fn change_code(&mut self, node: u32) {
        if node != self.node
            && let Ok(beacon) = Beacon::new(&self.profile, node)
        {
            let span_s = self.profile.burst_s() + 2.0 * beacon.ringing_s();
            self.arrival.gain = (self.amplitude / peak(&beacon, &self.profile, span_s)).into();
            (self.node, self.beacon) = (node, beacon);
        }
    }

    /// `sample_rate` is the true one.
    pub fn new(
        (profile, settings, transmit): (&Profile, &RadioSettings, &TransmitSettings),
        tx_mode: TxMode,
        sample_rate: f64,
        mtu: usize,
    ) -> Result<Self, ProfileError> {
        let beacon = Beacon::new(profile, 1)?;
        let span_s = profile.burst_s() + 2.0 * beacon.ringing_s();
        let buffer = match tx_mode {
            TxMode::Untimed { buffer } => buffer.unwrap_or(mtu),
            TxMode::HalfDuplex { buffer, .. } => buffer,
            TxMode::Timed { .. } | TxMode::RxOnly => 1,
        };
        let busy_s = tx_mode.tx_latency_s(sample_rate) + profile.burst_s();
        Ok(Self {
            arrival: Arrival::new(
                0.0,
                settings.channel_offset_hz(),
                (transmit.amplitude as f32 / peak(&beacon, profile, span_s)).into(),
            ),
            profile: profile.clone(),
            node: 1,
            beacon,
            amplitude: transmit.amplitude as f32,
            sample_rate,
            length: (span_s * sample_rate).ceil() as usize + 1 + TRAILING_ZEROS,
            buffer,
            padding: 1,
            lead_s: tx_mode.lead_s(profile, sample_rate),
            tolerance_s: match profile.timing {
                Timing::Free => (profile.slot_s() - busy_s).max(MIN_TOLERANCE_S),
                Timing::Shared => profile.guard_s() / 2.0,
            },
            spacing_s: match profile.timing {
                Timing::Free => profile.slot_s(),
                Timing::Shared => 0.0,
            },
            earliest_write_s: 0.0,
            requests: VecDeque::new(),
        })
    }

    pub fn with_padding(self, padding: usize) -> Self {
        Self { padding, ..self }
    }

    pub fn enqueue(&mut self, request: TxRequest) {
        self.requests.push_back(request);
    }

    pub fn first(&self) -> Option<&TxRequest> {
        self.requests.front()
    }

    pub fn drop_first(&mut self) {
        self.requests.pop_front();
    }

    /// When the next burst is to be written.
    pub fn next_write_s(&self) -> Option<f64> {
        self.requests.front().map(|request| match request.at_ns {
            Some(_) => request.start_s - TIMED_LEAD_S,
            None => (request.start_s - self.lead_s).max(self.earliest_write_s),
        })
    }

    /// The last moment at which the radio may be given `request`.
    pub fn deadline_s(&self, request: &TxRequest) -> f64 {
        match request.at_ns {
            Some(_) => request.start_s - MIN_TIMED_LEAD_S,
            None => request.start_s - self.lead_s + self.tolerance_s,
        }
    }

    /// Drops the bursts that a radio which is free at `free_s` would send late, and counts them.
    pub fn drop_late(&mut self, free_s: f64) -> u64 {
        let is_late = |request: &&TxRequest| self.deadline_s(request) < free_s;
        let late = self.requests.iter().take_while(is_late).count();
        self.requests.drain(..late);
        late as u64
    }

    /// Renders the next burst, and those that must go with it, to be written at `now_s`.
    pub fn take_batch(&mut self, now_s: f64) -> Option<Batch> {
        let mut batch = Batch {
            samples: Vec::new(),
            first: *self.requests.front()?,
            bursts: 0,
        };
        while let Some(&request) = self.requests.front() {
            let offset = request.position.saturating_sub(batch.first.position) as usize;
            // Headers take up to one sample in 64 of a buffer that is padded.
            let headers = if self.padding > 1 {
                batch.samples.len().div_ceil(63)
            } else {
                0
            };
            if batch.bursts > 0
                && offset >= (batch.samples.len() + headers).next_multiple_of(self.padding)
            {
                break;
            }
            let padded = (offset + self.length).next_multiple_of(self.buffer);
            (batch.samples).resize(padded.max(batch.samples.len()), Complex32::ZERO);
            self.change_code(request.node);
            self.arrival.start_s = self.beacon.ringing_s() + request.delay_s;
            let samples = &mut batch.samples[offset..offset + self.length];
            self.beacon.set_payload(request.payload);
            self.beacon.add_to(samples, self.sample_rate, &self.arrival);
            for sample in samples {
                let limit = |part: f32| part.clamp(-MAX_AMPLITUDE, MAX_AMPLITUDE);
                *sample = Complex32::new(limit(sample.re), limit(sample.im));
            }
            self.earliest_write_s = now_s + offset as f64 / self.sample_rate + self.spacing_s;
            batch.bursts += 1;
            self.requests.pop_front();
        }
        Some(batch)
    }
}

/// The largest magnitude of the unit-power waveform, which lasts `span_s`.
fn peak(beacon: &Beacon, profile: &Profile, span_s: f64) -> f32 {
    let rate = PEAK_POINTS * profile.chip_rate;
    let mut samples = vec![Complex32::ZERO; (span_s * rate) as usize];
    beacon.add_to(&mut samples, rate, &Arrival::default());
    samples.iter().fold(0.0, |peak, x| peak.max(x.norm()))
}

#[cfg(test)]
mod tests {
    use rollcall_dsp::{CodeFamily, DetectorSettings, Input, Modulation, Receiver, Signatures};

    use super::*;

    const RATE: f64 = 1.25e6;

    /// Node 7's bursts, requested for these slots of the default profile.
    fn queue(tx_mode: TxMode, mtu: usize, slots: &[u64]) -> BurstQueue {
        queue_on(&Profile::default(), tx_mode, mtu, slots)
    }

    fn queue_on(profile: &Profile, tx_mode: TxMode, mtu: usize, slots: &[u64]) -> BurstQueue {
        let settings = RadioSettings {
            frequency_hz: 915e6,
            offset_hz: 100e3,
            ..RadioSettings::default()
        };
        let transmit = TransmitSettings {
            address: None,
            loop_delay_s: 0.0,
            amplitude: 0.7,
            path: Default::default(),
        };
        let settings = (profile, &settings, &transmit);
        let mut queue = BurstQueue::new(settings, tx_mode, RATE, mtu).unwrap();
        for slot in slots {
            queue.enqueue(TxRequest {
                position: slot * 6250,
                start_s: *slot as f64 * 0.005,
                at_ns: matches!(tx_mode, TxMode::Timed { .. }).then_some(0),
                delay_s: 0.0,
                node: 7,
                payload: None,
            });
        }
        queue
    }

    #[test]
    fn bursts_within_one_buffer_go_out_together_each_in_its_slot() {
        let mut queue = queue(TxMode::Untimed { buffer: None }, 19_000, &[1, 2, 4, 9]);
        let batch = queue.take_batch(0.005).unwrap();
        assert_eq!((batch.bursts, batch.samples.len()), (3, 38_000));
        assert_eq!(queue.next_write_s(), Some(0.045));
        let peak = batch.samples.iter().fold(0.0, |peak, x| x.norm().max(peak));
        assert!((0.66..=0.705).contains(&peak), "{peak}");

        let mut input = Input::new(RATE);
        input.offset_hz = 100e3;
        let detector = DetectorSettings::default();
        let mut receiver = Receiver::new(&Profile::default(), &input, &detector).unwrap();
        let mut reports = receiver.push(&batch.samples);
        reports.extend(receiver.finish());
        let detections = reports.iter().flat_map(|report| &report.detections);
        let ours = detections.filter(|d| d.node == 7 && d.cfo_hz.abs() < 50.0);
        assert_eq!(ours.map(|d| d.slot).collect::<Vec<_>>(), [0, 1, 3]);
    }

    #[test]
    fn a_complex_waveform_peaks_at_the_amplitude_too() {
        let mut gfsk = Profile::default();
        gfsk.modulation = Modulation::Gfsk;
        let mut imaginary = Profile::default();
        let row = |id| format!("{id}j, -1j, 2j, 1j, -3j, -1j, 1j, 1j\n");
        let rows: String = (1..=7).map(row).collect();
        imaginary.signatures = Some(Signatures::from_text(&rows).unwrap());
        (imaginary.code, imaginary.nodes) = (CodeFamily::Custom, 7);
        for profile in [gfsk, imaginary] {
            let mut queue = queue_on(&profile, TxMode::Untimed { buffer: None }, 1024, &[1]);
            let samples = queue.take_batch(0.005).unwrap().samples;
            let peak = samples.iter().fold(0.0, |peak, x| x.norm().max(peak));
            assert!((0.62..=0.705).contains(&peak), "{peak}");
        }
    }

    #[test]
    fn untimed_bursts_slip_a_little_and_a_slot_apart_and_are_then_dropped() {
        let mut queue = queue(TxMode::Untimed { buffer: None }, 1024, &[1, 2, 3, 4]);
        assert_eq!(queue.drop_late(0.029), 0);
        assert_eq!(queue.take_batch(0.029).unwrap().bursts, 1);
        assert!((queue.next_write_s().unwrap() - 0.034).abs() < 1e-9);
        assert_eq!(queue.drop_late(0.041), 2);
    }

    /// A bladeRF's buffer of 4096 holds 4064 samples, and it refuses a burst that begins within the padding.
    #[test]
    fn a_timed_burst_within_the_padding_of_the_last_goes_with_it() {
        let timed = TxMode::Timed {
            acknowledges: false,
        };
        let bursts = |length, second| {
            let mut queue = queue(timed, 4096, &[0, 1]).with_padding(4096);
            (queue.length, queue.requests[1].position) = (length, second);
            queue.take_batch(0.0).unwrap().bursts
        };
        assert_eq!([4000, 4200].map(|second| bursts(2000, second)), [2, 1]);
        assert_eq!([6250, 8300].map(|second| bursts(4080, second)), [2, 1]);
    }

    #[test]
    fn a_timed_burst_is_written_ahead_and_unpadded_or_not_at_all() {
        let mut queue = queue(TxMode::Timed { acknowledges: true }, 19_000, &[20, 21, 22]);
        assert!(queue.next_write_s().unwrap() < 0.05);
        assert_eq!(queue.drop_late(0.099), 1);
        let batch = queue.take_batch(0.005).unwrap();
        assert_eq!(batch.bursts, 1);
        assert!(batch.samples.len() < 1400);
        assert_eq!(batch.samples.last(), Some(&Complex32::ZERO));
    }
}
