//! Keeps our own bursts out of what we report as heard.
//!
//! A radio without timed bursts cannot say where in the stream its burst is, so the samples cannot
//! be blanked. The receiver finds the burst like any other, and it is blanked here instead.

use rollcall_dsp::Detection;

use crate::source::monitor::OwnBursts;

pub struct EchoFilter {
    node: u32,
    burst_s: f64,
    /// A replay cannot know when the node that recorded was sending, so any time will do.
    is_replay: bool,
    /// The start and the strength of the last burst of ours in earlier reports.
    last_own: Option<(f64, f64)>,
}

impl EchoFilter {
    pub fn new(node: u32, burst_s: f64) -> Self {
        Self {
            node,
            burst_s,
            is_replay: false,
            last_own: None,
        }
    }

    /// For a recording that `node` made while it was sending.
    pub fn for_replay(node: u32, burst_s: f64) -> Self {
        Self {
            is_replay: true,
            ..Self::new(node, burst_s)
        }
    }

    /// Removes our id wherever we may have been sending, and with it whatever lies under such a
    /// burst: it may overload the receiver, and its distortion would pass for other ids.
    pub fn apply(&mut self, detections: &mut Vec<Detection>, sending: Option<&OwnBursts>) {
        let is_own = |heard: &&Detection| {
            let span_s = heard.time_s..heard.time_s + self.burst_s;
            heard.node == self.node && sending.map_or(self.is_replay, |own| own.overlap(span_s))
        };
        let found = detections.iter().filter(is_own);
        let found = found.map(|heard| (heard.time_s, heard.snr_db));
        let own: Vec<_> = self.last_own.into_iter().chain(found).collect();
        self.last_own = own.last().copied();
        detections.retain(|heard| {
            !own.iter().any(|&(time_s, snr_db)| {
                (heard.time_s - time_s).abs() < self.burst_s && heard.snr_db <= snr_db
            })
        });
    }
}

#[cfg(test)]
mod tests {
    use rollcall_dsp::{Arrival, Beacon, Complex32, DetectorSettings, Input, Profile, Receiver};

    use super::*;

    #[test]
    fn only_our_burst_and_what_lies_under_it_are_removed() {
        let profile = Profile::default();
        let mut samples = vec![Complex32::ZERO; 30_000];
        let air = [(1, 2.0, 1.0), (2, 2.5, 0.1), (3, 6.0, 0.1), (1, 20.0, 0.1)];
        for (node, start_ms, gain) in air {
            let arrival = Arrival {
                start_s: start_ms * 1e-3,
                gain: Complex32::from(gain),
                ..Arrival::default()
            };
            let beacon = Beacon::new(&profile, node).unwrap();
            beacon.add_to(&mut samples, 1e6, &arrival);
        }
        let receiver = Receiver::new(&profile, &Input::new(1e6), &DetectorSettings::default());
        let mut receiver = receiver.unwrap();
        receiver.push(&samples);
        let mut heard = receiver.finish().remove(0).detections;
        let nodes = |heard: &[Detection]| heard.iter().map(|d| d.node).collect::<Vec<_>>();
        assert_eq!(nodes(&heard), [1, 2, 3, 1]);

        let mut sending = OwnBursts::default();
        sending.add(0.0..0.01);
        EchoFilter::new(1, profile.burst_s()).apply(&mut heard, Some(&sending));
        assert_eq!(nodes(&heard), [3, 1]);
    }
}
