//! Turns bursts that were ordered into the samples to write, and says when to write them.
//! Times are seconds on the monotonic clock.

use std::collections::VecDeque;

use num_complex::Complex32;
use rollcall_dsp::{Arrival, Beacon, Profile, ProfileError, Timing};

use super::drivers::Sending;
use super::settings::{SoapySettings, TransmitSettings};
use super::wire::Order;

/// A timed burst is handed over this long before its time, and not at all within the least lead.
const TIMED_LEAD_S: f64 = 0.06;
const LEAST_TIMED_LEAD_S: f64 = 0.003;
/// How late a thread wakes on a busy host. Nobody else knows our free slots, so they may slip by
/// this much even if they are shorter.
const LEAST_TOLERANCE_S: f64 = 0.025;
/// Some converters hold the last value that they were given.
const TRAILING_ZEROS: usize = 8;
/// The waveform's peak is sought at this many points in a chip.
const PEAK_POINTS: f64 = 8.0;
/// Drivers wrap around rather than clamp.
const LARGEST_SAMPLE: f32 = 0.99;

/// Samples to write in one go. They hold more than one burst where the padding of the first
/// reaches the next, so that a buffer longer than a slot makes no burst late.
pub struct Train {
    pub samples: Vec<Complex32>,
    pub first: Order,
    pub bursts: u64,
}

pub struct Bursts {
    beacon: Beacon,
    arrival: Arrival,
    sample_rate: f64,
    /// Samples in a burst, with its ringing.
    length: usize,
    /// Untimed writes are padded to a multiple of this.
    buffer: usize,
    /// How long before its time an untimed burst is written, and how much later it still may be.
    lead_s: f64,
    tolerance_s: f64,
    /// The least time from one untimed burst to the next, so that slipping never puts two in a slot.
    spacing_s: f64,
    rest_until_s: f64,
    orders: VecDeque<Order>,
}

impl Bursts {
    /// `sample_rate` is the true one.
    pub fn new(
        (profile, settings, transmit): (&Profile, &SoapySettings, &TransmitSettings),
        sending: Sending,
        sample_rate: f64,
        mtu: usize,
    ) -> Result<Self, ProfileError> {
        let beacon = Beacon::new(profile, transmit.node)?;
        let span_s = profile.burst_s() + 2.0 * beacon.ringing_s();
        let buffer = match sending {
            Sending::Untimed { buffer } => buffer.unwrap_or(mtu),
            Sending::Switched { buffer, .. } => buffer,
            Sending::Timed { .. } | Sending::Never => 1,
        };
        let busy_s = sending.silence_s(sample_rate) + profile.burst_s();
        Ok(Self {
            arrival: Arrival::new(
                0.0,
                settings.channel_offset_hz(),
                (transmit.amplitude as f32 / peak(&beacon, profile, span_s)).into(),
            ),
            beacon,
            sample_rate,
            length: (span_s * sample_rate).ceil() as usize + 1 + TRAILING_ZEROS,
            buffer,
            lead_s: sending.lead_s(profile, sample_rate),
            tolerance_s: match profile.timing {
                Timing::Free => (profile.slot_s() - busy_s).max(LEAST_TOLERANCE_S),
                Timing::Shared => profile.guard_s() / 2.0,
            },
            spacing_s: match profile.timing {
                Timing::Free => profile.slot_s(),
                Timing::Shared => 0.0,
            },
            rest_until_s: 0.0,
            orders: VecDeque::new(),
        })
    }

    pub fn order(&mut self, order: Order) {
        self.orders.push_back(order);
    }

    /// When the next burst is to be written.
    pub fn next_write_s(&self) -> Option<f64> {
        self.orders.front().map(|order| match order.at_ns {
            Some(_) => order.start_s - TIMED_LEAD_S,
            None => (order.start_s - self.lead_s).max(self.rest_until_s),
        })
    }

    /// The last moment at which the radio may be given `order`.
    pub fn deadline_s(&self, order: &Order) -> f64 {
        match order.at_ns {
            Some(_) => order.start_s - LEAST_TIMED_LEAD_S,
            None => order.start_s - self.lead_s + self.tolerance_s,
        }
    }

    /// Drops the bursts that a radio which is free at `free_s` would send late, and counts them.
    pub fn drop_late(&mut self, free_s: f64) -> u64 {
        let is_late = |order: &&Order| self.deadline_s(order) < free_s;
        let late = self.orders.iter().take_while(is_late).count();
        self.orders.drain(..late);
        late as u64
    }

    /// Renders the next burst, and those that must go with it, to be written at `now_s`.
    pub fn take_train(&mut self, now_s: f64) -> Option<Train> {
        let mut train = Train {
            samples: Vec::new(),
            first: *self.orders.front()?,
            bursts: 0,
        };
        while let Some(order) = self.orders.front() {
            let offset = order.position.saturating_sub(train.first.position) as usize;
            if train.bursts > 0 && offset >= train.samples.len() {
                break;
            }
            let padded = (offset + self.length).next_multiple_of(self.buffer);
            (train.samples).resize(padded.max(train.samples.len()), Complex32::ZERO);
            self.arrival.start_s = self.beacon.ringing_s() + order.delay_s;
            let samples = &mut train.samples[offset..offset + self.length];
            self.beacon.add_to(samples, self.sample_rate, &self.arrival);
            for sample in samples {
                let limit = |part: f32| part.clamp(-LARGEST_SAMPLE, LARGEST_SAMPLE);
                *sample = Complex32::new(limit(sample.re), limit(sample.im));
            }
            self.rest_until_s = now_s + offset as f64 / self.sample_rate + self.spacing_s;
            train.bursts += 1;
            self.orders.pop_front();
        }
        Some(train)
    }
}

/// The largest value of the unit-power waveform, which lasts `span_s`.
fn peak(beacon: &Beacon, profile: &Profile, span_s: f64) -> f32 {
    let rate = PEAK_POINTS * profile.chip_rate;
    let mut samples = vec![Complex32::ZERO; (span_s * rate) as usize];
    beacon.add_to(&mut samples, rate, &Arrival::default());
    samples.iter().fold(0.0, |peak, x| peak.max(x.re.abs()))
}

#[cfg(test)]
mod tests {
    use rollcall_dsp::{DetectorSettings, Input, Receiver};

    use super::*;

    const RATE: f64 = 1.25e6;

    /// Node 7's bursts, ordered for these slots of the default profile.
    fn bursts(sending: Sending, mtu: usize, slots: &[u64]) -> Bursts {
        let settings = SoapySettings {
            frequency_hz: 915e6,
            offset_hz: 100e3,
            ..SoapySettings::default()
        };
        let transmit = TransmitSettings {
            node: 7,
            amplitude: 0.7,
            path: Default::default(),
        };
        let settings = (&Profile::default(), &settings, &transmit);
        let mut bursts = Bursts::new(settings, sending, RATE, mtu).unwrap();
        for slot in slots {
            bursts.order(Order {
                position: slot * 6250,
                start_s: *slot as f64 * 0.005,
                at_ns: matches!(sending, Sending::Timed { .. }).then_some(0),
                delay_s: 0.0,
            });
        }
        bursts
    }

    #[test]
    fn bursts_within_one_buffer_go_out_together_each_in_its_slot() {
        let mut bursts = bursts(Sending::Untimed { buffer: None }, 19_000, &[1, 2, 4, 9]);
        let train = bursts.take_train(0.005).unwrap();
        assert_eq!((train.bursts, train.samples.len()), (3, 38_000));
        assert_eq!(bursts.next_write_s(), Some(0.045));
        let peak = train.samples.iter().fold(0.0, |peak, x| x.norm().max(peak));
        assert!((0.66..=0.705).contains(&peak), "{peak}");

        let mut input = Input::new(RATE);
        input.offset_hz = 100e3;
        let detector = DetectorSettings::default();
        let mut receiver = Receiver::new(&Profile::default(), &input, &detector).unwrap();
        let mut reports = receiver.push(&train.samples);
        reports.extend(receiver.finish());
        let detections = reports.iter().flat_map(|report| &report.detections);
        let ours = detections.filter(|d| d.node == 7 && d.cfo_hz.abs() < 50.0);
        assert_eq!(ours.map(|d| d.slot).collect::<Vec<_>>(), [0, 1, 3]);
    }

    #[test]
    fn untimed_bursts_slip_a_little_and_a_slot_apart_and_are_then_dropped() {
        let mut bursts = bursts(Sending::Untimed { buffer: None }, 1024, &[1, 2, 3, 4]);
        assert_eq!(bursts.drop_late(0.029), 0);
        assert_eq!(bursts.take_train(0.029).unwrap().bursts, 1);
        assert!((bursts.next_write_s().unwrap() - 0.034).abs() < 1e-9);
        assert_eq!(bursts.drop_late(0.041), 2);
    }

    #[test]
    fn a_timed_burst_is_written_ahead_and_unpadded_or_not_at_all() {
        let mut bursts = bursts(Sending::Timed { acknowledges: true }, 19_000, &[20, 21, 22]);
        assert!(bursts.next_write_s().unwrap() < 0.05);
        assert_eq!(bursts.drop_late(0.099), 1);
        let train = bursts.take_train(0.005).unwrap();
        assert_eq!(train.bursts, 1);
        assert!(train.samples.len() < 1400);
        assert_eq!(train.samples.last(), Some(&Complex32::ZERO));
    }
}
