//! Detects ADC overload, from every sample of the stream.

use super::Diagnosis;
use crate::report::Report;

/// Nothing is decided on less listening than this.
const MIN_LISTENED_S: f64 = 0.25;
/// Clipping is a fault above the first share of all samples, or above the second share of the samples in at
/// least `MIN_BURSTS` bursts. Empirical.
pub(super) const CLIPPED_SHARE: f64 = 0.01;
const CLIPPED_SHARE_OF_BURSTS: f64 = 0.05;
const MIN_BURSTS: f64 = 4.0;
/// The fault clears after this many bursts with under this share of their samples clipped. The strongest sender
/// that clipped must be among them, unless it has been silent for `LEFT_S`.
const CLEAN_BURSTS: f64 = 16.0;
const CLEAN_SHARE_OF_BURSTS: f64 = 0.002;
const LEFT_S: f64 = 30.0;

#[derive(Debug, Default)]
pub(super) struct ClippingWatch {
    pub diagnosis: Option<Diagnosis>,
    /// Since the last decision: the time listened, the time with a signal present, and the time spent clipped.
    listened_s: f64,
    signal_s: f64,
    clipped_s: f64,
    /// The id and the power of the strongest burst that clipped, until it is heard unclipped.
    strongest_clipped: Option<(u32, f64)>,
    /// Whether the signal that clipped was continuous, so that any interval shows whether it still clips.
    was_continuous: bool,
}

impl ClippingWatch {
    pub fn add(&mut self, report: &Report, burst_s: f64) {
        let (length_s, residue) = (report.span_s.end - report.span_s.start, &report.residue);
        let bursts_s = report.detections.len() as f64 * burst_s;
        let others_s =
            length_s * (residue.loud_share + residue.unheard_share).max(residue.clipping_share);
        self.listened_s += length_s;
        self.signal_s += (bursts_s + others_s).min(length_s);
        self.clipped_s += length_s * residue.clipped_share;
        for burst in &report.detections {
            match (burst.is_clipped, self.strongest_clipped) {
                (false, Some((node, _))) if node == burst.node => self.strongest_clipped = None,
                (true, strongest_clipped)
                    if strongest_clipped.is_none_or(|(_, dbfs)| burst.power_dbfs > dbfs) =>
                {
                    self.strongest_clipped = Some((burst.node, burst.power_dbfs));
                }
                _ => {}
            }
        }
        if self.listened_s >= MIN_LISTENED_S {
            self.decide(burst_s);
        }
    }

    pub fn decide(&mut self, burst_s: f64) {
        if self.listened_s == 0.0 {
            return;
        }
        let (share, bursts) = (self.clipped_s / self.listened_s, self.signal_s / burst_s);
        let of_bursts = self.clipped_s / self.signal_s.max(f64::MIN_POSITIVE);
        if share > CLIPPED_SHARE || bursts >= MIN_BURSTS && of_bursts > CLIPPED_SHARE_OF_BURSTS {
            self.was_continuous = self.signal_s > 0.9 * self.listened_s;
            self.diagnosis = Some(Diagnosis::Clipping { share });
        } else if of_bursts < CLEAN_SHARE_OF_BURSTS {
            let is_shown = bursts >= CLEAN_BURSTS
                && (self.strongest_clipped.is_none() || self.listened_s > LEFT_S)
                || self.was_continuous && self.strongest_clipped.is_none();
            if !is_shown && self.diagnosis.is_some() {
                return;
            }
            (self.diagnosis, self.strongest_clipped) = (None, None);
        } else if bursts < MIN_BURSTS {
            return;
        }
        (self.listened_s, self.signal_s, self.clipped_s) = (0.0, 0.0, 0.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn continuous_clipping_stands_if_the_recording_ends_just_after_a_decision() {
        let mut watch = ClippingWatch::default();
        let mut report = Report {
            span_s: 0.0..MIN_LISTENED_S,
            ..Report::default()
        };
        (report.residue.clipped_share, report.residue.clipping_share) = (0.2, 1.0);
        watch.add(&report, 1e-3);
        watch.decide(1e-3);
        assert!(matches!(watch.diagnosis, Some(Diagnosis::Clipping { .. })));
    }
}
