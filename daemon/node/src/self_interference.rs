//! Keeps our own bursts out of what we report as heard.
//!
//! A radio without timed bursts cannot say where in the stream its burst is, so the samples cannot
//! be blanked. The receiver finds the burst like any other, and it is blanked here instead.

use std::ops::Range;

use rollcall_dsp::Detection;

/// Where the stream may hold the bursts of the node that received it.
#[derive(Clone, Copy)]
pub enum OwnBursts<'a> {
    /// Nowhere: it does not send, or its bursts are gaps.
    Absent,
    /// Anywhere, in a recording that the node with this id made while it was sending.
    RecordedBy(u32),
    /// In the spans of time for which this function returns true.
    During(&'a dyn Fn(Range<f64>) -> bool),
}

impl OwnBursts<'_> {
    /// Removes our `id` wherever we may have been sending, and with it whatever lies under such a
    /// burst: it may overload the receiver, and its distortion would pass for other ids.
    pub(crate) fn remove_from(
        self,
        detections: &mut Vec<Detection>,
        id: Option<u32>,
        burst_s: f64,
    ) {
        let (id, may_have_sent): (u32, &dyn Fn(Range<f64>) -> bool) = match (self, id) {
            (Self::RecordedBy(id), _) => (id, &|_| true),
            (Self::During(may_have_sent), Some(id)) => (id, may_have_sent),
            _ => return,
        };
        detections.retain(|heard| {
            let is_ours = heard.node == id || heard.overpowered_by == Some(id);
            !(is_ours && may_have_sent(heard.time_s..heard.time_s + burst_s))
        });
    }
}

#[cfg(test)]
mod tests {
    use rollcall_dsp::{Arrival, Beacon, Complex32, DetectorSettings, Input, Profile, Receiver};

    use super::*;

    const US: u32 = 1;
    const SAMPLES_PER_MS: f64 = 1000.0;
    const FIRST_BLOCK_MS: f64 = 32.768;

    /// The reports on `length_ms` of bursts, each a node, its start and its gain.
    fn hear(air: &[(u32, f64, f32)], length_ms: f64) -> Vec<Vec<Detection>> {
        let (profile, rate) = (Profile::default(), SAMPLES_PER_MS * 1e3);
        let mut samples = vec![Complex32::ZERO; (length_ms * SAMPLES_PER_MS) as usize];
        for &(node, start_ms, gain) in air {
            let arrival = Arrival::new(start_ms * 1e-3, 0.0, Complex32::from(gain));
            let beacon = Beacon::new(&profile, node).unwrap();
            beacon.add_to(&mut samples, rate, &arrival);
        }
        let receiver = Receiver::new(&profile, &Input::new(rate), &DetectorSettings::default());
        let mut receiver = receiver.unwrap();
        let mut reports = receiver.push(&samples);
        reports.extend(receiver.finish());
        reports.into_iter().map(|r| r.detections).collect()
    }

    fn nodes(reports: &[Vec<Detection>]) -> Vec<Vec<u32>> {
        let nodes = |heard: &Vec<Detection>| heard.iter().map(|d| d.node).collect();
        reports.iter().map(nodes).collect()
    }

    /// What is left of each report, if we may have been sending for 10 ms from `start_ms` on.
    fn filtered(mut reports: Vec<Vec<Detection>>, start_ms: f64) -> Vec<Vec<u32>> {
        let sent = |span_s: Range<f64>| {
            span_s.end * 1e3 > start_ms && span_s.start * 1e3 < start_ms + 10.0
        };
        for heard in &mut reports {
            OwnBursts::During(&sent).remove_from(heard, Some(US), Profile::default().burst_s());
        }
        nodes(&reports)
    }

    #[test]
    fn only_our_burst_and_what_lies_under_it_are_removed() {
        let ours = [(US, 2.0, 1.0), (2, 2.5, 0.1), (3, 6.0, 0.1)];
        let a_namesakes = [(US, 20.0, 1.0), (4, 20.5, 0.1)];
        let heard = hear(&[&ours[..], &a_namesakes].concat(), 30.0);
        assert_eq!(nodes(&heard), [[US, 2, 3, US, 4]]);
        assert_eq!(filtered(heard, 0.0), [[3, US, 4]]);
    }

    #[test]
    fn what_lies_under_our_burst_is_removed_from_the_reports_before_and_after_it() {
        let (before_ms, after_ms) = (FIRST_BLOCK_MS - 0.3, FIRST_BLOCK_MS + 0.3);
        for (air, expected) in [
            ([(2, before_ms, 0.1), (US, after_ms, 1.0)], [[2], [US]]),
            ([(US, before_ms, 1.0), (2, after_ms, 0.1)], [[US], [2]]),
        ] {
            let heard = hear(&air, 40.0);
            assert_eq!(nodes(&heard), expected);
            assert_eq!(filtered(heard, before_ms), [[0; 0]; 2]);
        }
    }

    #[test]
    fn what_lies_under_our_burst_is_removed_when_a_gap_cuts_ours_short() {
        let heard = hear(&[(2, 9.3, 0.1), (US, 10.0, 1.0)], 10.4);
        assert_eq!(nodes(&heard), [[2]]);
        assert_eq!(filtered(heard, 10.0), [[0; 0]]);
    }
}
