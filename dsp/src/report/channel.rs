//! Each link's channel, as the receiver learns it from the node's bursts.

use std::ops::Range;

use num_complex::Complex32;

use crate::block::waveform::PathTap;
use crate::plan::Plan;

/// Taps with less than this share of the strongest one's power are left out.
const MIN_TAP_SHARE: f32 = 1e-3;
/// Chips either side of the paths within which a pulse's tails can exceed that share.
const TAIL_CHIPS: f64 = 4.0;
/// The paths that are modelled, and those tails, span no more chips than this.
const MAX_TAPS: usize = 64;
/// The strongest path is timed to one part in this many of a chip.
const TIMING_STEPS: f64 = 32.0;

/// One tap of a [`Channel`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tap {
    /// How long after the strongest tap it comes: a whole number of chips, which may be negative.
    pub delay_s: f64,
    /// The powers of a channel's taps sum to one, and the strongest is real and positive.
    pub gain: Complex32,
}

/// The channel from one node to this receiver, the radios' own filters included.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Channel<'a> {
    /// The sender's id.
    pub node: u32,
    /// The impulse response behind the matched filter, a tap a chip, earliest first. Taps more than
    /// 30 dB below the strongest are left out, and so are paths too faint to have shown yet.
    pub taps: &'a [Tap],
    /// The RMS delay spread of those taps. Paths much less than a chip apart count as one.
    pub delay_spread_s: f64,
}

/// The channels of a report, in reusable buffers.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Channels {
    links: Vec<(u32, Range<usize>, f64)>,
    taps: Vec<Tap>,
}

impl Channels {
    pub fn clear(&mut self) {
        self.links.clear();
        self.taps.clear();
    }

    pub fn contains(&self, node: u32) -> bool {
        self.links.iter().any(|link| link.0 == node)
    }

    pub fn push(&mut self, node: u32, response: &ImpulseResponse) {
        let first = self.taps.len();
        self.taps.extend(&response.taps);
        self.links
            .push((node, first..self.taps.len(), response.delay_spread_s));
    }

    pub fn iter(&self) -> impl Iterator<Item = Channel<'_>> {
        self.links
            .iter()
            .map(|(node, taps, delay_spread_s)| Channel {
                node: *node,
                taps: &self.taps[taps.clone()],
                delay_spread_s: *delay_spread_s,
            })
    }
}

#[derive(Debug, Default)]
pub(crate) struct ImpulseResponse {
    taps: Vec<Tap>,
    delay_spread_s: f64,
}

impl ImpulseResponse {
    /// Fitted taps are less than a chip apart and arbitrary outside the signal's band, so the response is
    /// measured through the pulse and its matched filter.
    pub fn measure(&mut self, plan: &Plan, paths: &[PathTap]) {
        let at = |chips: f64| {
            let through =
                |lag: isize| plan.shape.path_response(chips - lag as f64 / plan.chip) as f32;
            paths.iter().fold(Complex32::from(through(0)), |sum, path| {
                sum + path.gain * through(path.lag)
            })
        };
        let strongest = |around: f64, step: f64, steps: Range<i32>| {
            let powers = steps
                .map(|n| around + f64::from(n) * step)
                .map(|chips| (chips, at(chips).norm_sqr()));
            powers
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .map_or(around, |(chips, _)| chips)
        };
        let [first, last] = [paths.first(), paths.last()]
            .map(|path| path.map_or(0.0, |path| path.lag as f64 / plan.chip));
        let (first, last) = (first.min(0.0) - TAIL_CHIPS, last.max(0.0) + TAIL_CHIPS);
        let coarse = strongest(0.0, 0.5, (2.0 * first) as i32..(2.0 * last) as i32);
        let reach = (TIMING_STEPS / 4.0) as i32;
        let peak = strongest(coarse, TIMING_STEPS.recip(), -reach..reach + 1);

        let main = at(peak);
        self.taps.clear();
        self.taps.reserve(MAX_TAPS);
        let taps = ((first - peak) as i32..=(last - peak) as i32).map(|chips| Tap {
            delay_s: f64::from(chips) / plan.profile.chip_rate,
            gain: at(peak + f64::from(chips)) / main,
        });
        self.taps
            .extend(taps.filter(|tap| tap.gain.norm_sqr() > MIN_TAP_SHARE));
        let norm = self
            .taps
            .iter()
            .map(|tap| tap.gain.norm_sqr())
            .sum::<f32>()
            .sqrt();
        self.taps.iter_mut().for_each(|tap| tap.gain /= norm);
        let moment = |order: i32| -> f64 {
            self.taps
                .iter()
                .map(|tap| f64::from(tap.gain.norm_sqr()) * tap.delay_s.powi(order))
                .sum()
        };
        self.delay_spread_s = (moment(2) - moment(1).powi(2)).max(0.0).sqrt();
    }
}
