//! Converts the receiver's types to the protocol's. Neither of those crates depends on the other.

use std::time::Duration;

use rollcall_dsp::Detection;
use rollcall_protocol::{Air, Burst};

use crate::settings::Settings;

/// The latency from a burst on the air to a daemon's answer: the receiver's blocks, then the planning lead.
const ANSWER_LAG: Duration = Duration::from_millis(300);

/// The air as the protocol sees it with these settings.
pub fn air(settings: &Settings) -> Air {
    let (profile, detector) = (&settings.air, settings.detector);
    let period_s = f64::from(profile.period_chips()) / profile.chip_rate;
    Air::new(
        stream_time(profile.slot_s()),
        stream_time(period_s),
        profile.nodes,
    )
    .with_receiver(
        detector.separable_bursts(profile),
        stream_time(profile.overlap_s()),
    )
    .with_answer_lag(ANSWER_LAG)
    .with_acknowledgements(profile.acknowledge)
    .with_addresses(profile.addresses)
    .with_burst_spacing(stream_time(profile.burst_s() / settings.max_duty_cycle))
}

/// A burst may start just before the first sample, and the protocol's time starts at zero.
pub fn stream_time(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX)
}

/// What the neighbor table needs of a detection.
pub fn burst(detection: &Detection) -> Burst {
    let time = stream_time(detection.time_s);
    let mut burst = Burst::new(detection.node, time, detection.significance);
    burst.snr_db = detection.snr_db;
    burst.cfo_hz = detection.cfo_hz;
    burst.delay_chips = detection.delay_chips;
    burst.probability = detection.probability;
    burst.power_dbfs = Some(detection.power_dbfs);
    burst.is_clipped = detection.is_clipped;
    burst.payload = detection.payload;
    burst
}
