//! Where the slot boundaries lie in a radio's stream.

use rollcall_dsp::{Profile, Timing};

use super::reassembly::Stream;
use crate::clock::{monotonic_s, unix_ns};

/// Two clock readings further apart than this were interrupted, and are not used.
const READING_SPREAD_S: f64 = 50e-6;
/// No slewing moves the system clock this far between two readings.
const STEP_S: f64 = 0.1;

/// Both of the host's clocks at one moment.
#[derive(Clone, Copy)]
pub struct HostTime {
    pub monotonic_s: f64,
    pub unix_ns: i64,
}

impl HostTime {
    pub fn now() -> Option<Self> {
        let before_s = monotonic_s();
        let unix_ns = unix_ns();
        let monotonic_s = monotonic_s();
        (monotonic_s - before_s < READING_SPREAD_S).then_some(Self {
            monotonic_s,
            unix_ns,
        })
    }

    fn unix_ns_at(self, monotonic_s: f64) -> i64 {
        (self.unix_ns).saturating_add(((monotonic_s - self.monotonic_s) * 1e9) as i64)
    }
}

/// Follows the shared clock. With free timing, slot 0 stays at the first sample.
pub struct SlotSync {
    profile: Profile,
    follows_radio_time: bool,
    host: Option<HostTime>,
    origin_s: Option<f64>,
}

impl SlotSync {
    pub fn new(profile: &Profile, follows_radio_time: bool) -> Self {
        Self {
            profile: profile.clone(),
            follows_radio_time,
            host: None,
            origin_s: None,
        }
    }

    /// The stream time at which slot 0 begins.
    pub fn origin_s(&self) -> f64 {
        self.origin_s.unwrap_or(0.0)
    }

    /// Takes a reading of the host's clocks, and returns by how much the system's was stepped.
    pub fn read_host(&mut self, now: HostTime) -> Option<f64> {
        let expected_ns = self.host.replace(now)?.unix_ns_at(now.monotonic_s);
        let step_s = now.unix_ns.saturating_sub(expected_ns) as f64 * 1e-9;
        (step_s.abs() > STEP_S).then_some(step_s)
    }

    pub fn follow(&mut self, stream: &Stream) {
        if self.profile.timing == Timing::Shared
            && let Some(shared_ns) = self.shared_ns(stream)
        {
            self.align(stream.time_s(), shared_ns);
        }
    }

    /// The Unix time of the stream's first sample, by the latest estimate.
    pub fn unix_origin_s(&self, stream: &Stream) -> Option<f64> {
        Some(self.shared_ns(stream)? as f64 * 1e-9 - stream.time_s())
    }

    /// The Unix time of the stream's next sample: the radio's own where that is set, or else the host's.
    fn shared_ns(&self, stream: &Stream) -> Option<i64> {
        let radio_ns = stream.radio_time_ns(stream.timeline.position());
        let host = self.host.zip(stream.timeline.origin_s());
        let host_ns = host.map(|(host, origin_s)| host.unix_ns_at(origin_s + stream.time_s()));
        radio_ns.filter(|_| self.follows_radio_time).or(host_ns)
    }

    /// Moves the origin by the least that aligns `stream_time_s` with `shared_ns`, so slots keep their numbers.
    fn align(&mut self, stream_time_s: f64, shared_ns: i64) {
        let slot_s = self.profile.slot_s();
        let boundary_s = stream_time_s - into_slot_s(&self.profile, shared_ns);
        let near_s = self.origin_s.unwrap_or(-slot_s / 2.0);
        self.origin_s = Some(boundary_s - ((boundary_s - near_s) / slot_s).round() * slot_s);
    }
}

/// In integers, because a float holds Unix time to only a quarter of a microsecond.
fn into_slot_s(profile: &Profile, shared_ns: i64) -> f64 {
    let chip_rate_uhz = (profile.chip_rate * 1e6).round() as i128;
    let femtochips = i128::from(shared_ns) * chip_rate_uhz;
    let into_slot = femtochips.rem_euclid(i128::from(profile.slot_chips) * 10_i128.pow(15));
    into_slot as f64 * 1e-15 / profile.chip_rate
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A whole number of slots of 5 ms.
    const BOUNDARY_NS: i64 = 1_800_000_000_005_000_000;

    #[test]
    fn the_origin_is_exact_and_drifts_without_renumbering_slots() {
        let mut slots = SlotSync::new(&Profile::default(), true);
        slots.align(1.0, BOUNDARY_NS + 1_000_001);
        assert!((slots.origin_s() + 1.000_001e-3).abs() < 1e-12);
        // The radio's clock gains a millisecond in each second: four slots in all.
        for second in 1..=20 {
            let shared_ns = BOUNDARY_NS + 1_000_000 + second * 1_000_000_000;
            slots.align(1.0 + second as f64 * 1.001, shared_ns);
        }
        assert!((slots.origin_s() - 19e-3).abs() < 1e-9);
    }

    #[test]
    fn a_step_of_the_system_clock_is_told_from_time_passing() {
        let mut slots = SlotSync::new(&Profile::default(), false);
        let mut read = |monotonic_s, unix_s: i64| {
            slots.read_host(HostTime {
                monotonic_s,
                unix_ns: BOUNDARY_NS + unix_s * 1_000_000_000,
            })
        };
        assert_eq!([read(5.0, 0), read(125.0, 120)], [None, None]);
        assert_eq!(read(126.0, 61).map(f64::round), Some(-60.0));
    }
}
