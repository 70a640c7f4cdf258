//! The frame: the samples around one period, with room for its pulses' tails and its multipath.

use std::ops::Range;

use crate::air::profile::CodeFamily;
use crate::block::geometry::Geometry;
use crate::plan::Plan;

/// Paths are modelled up to this share of a period after the main one, and half as far before it.
const MAX_PATH_DELAY_PERIODS: f64 = 0.25;
/// Bounds on that delay, in chips. At 500 kchip/s the upper one is an excess path length of 19 km.
const MAX_PATH_DELAY_CHIPS: Range<f64> = 3.0..32.0;
/// A shorter burst has too few chips to spare for taps.
const MIN_CHIPS_FOR_TAPS: f64 = 28.0;
/// The margin either side of a period whose pulses have no tails.
const MIN_REACH_CHIPS: f64 = 1.0;
/// A transmitter may send this many chips of anything before a burst, and after it.
const ADDED_CHIPS: f64 = 32.0;

#[derive(Debug)]
pub(super) struct Frame {
    pub length: usize,
    /// The part that the main path fills.
    pub main_path: Range<usize>,
    /// The sample in which the period starts.
    pub period_start: usize,
    /// The lags that taps may have. It is empty where there can be none.
    pub lags: Range<isize>,
    /// Each sample's distance from the period's centre, where the carrier's phase is zero.
    pub ramp: Vec<[f32; 2]>,
}

impl Frame {
    pub fn new(plan: &Plan) -> Self {
        let reach = plan.shape.ringing_chips().max(MIN_REACH_CHIPS);
        let lead = (reach * plan.chip).ceil() as usize;
        let main_length = (2 * lead + plan.period.ceil() as usize + 2).next_multiple_of(2);
        let latest_chips = (MAX_PATH_DELAY_PERIODS * plan.period_chips as f64)
            .clamp(MAX_PATH_DELAY_CHIPS.start, MAX_PATH_DELAY_CHIPS.end);
        // With m-sequences a delayed path is another node.
        let has_taps = plan.profile.code != CodeFamily::MSequence
            && plan.burst >= MIN_CHIPS_FOR_TAPS * plan.chip;
        let latest = usize::from(has_taps) * (latest_chips * plan.chip) as usize;
        let added = usize::from(has_taps) * (ADDED_CHIPS * plan.chip) as usize;
        let [before, after] =
            [latest / 2, latest].map(|paths| paths.max(added.saturating_sub(lead)));
        let length = before + main_length + after;
        let centre = (before + lead) as f64 + plan.period / 2.0;
        Self {
            length,
            main_path: before..before + main_length,
            period_start: before + lead,
            lags: -(latest as isize / 2)..(latest + usize::from(has_taps)) as isize,
            ramp: (0..length)
                .map(|n| [(n as f64 - centre) as f32; 2])
                .collect(),
        }
    }

    /// Where a copy of the main path lies at `lag`.
    pub fn path_at(&self, lag: isize) -> Range<usize> {
        let first = self.main_path.start.saturating_add_signed(lag);
        first..first + self.main_path.len()
    }

    /// From the start of a burst's first frame to the end of its last.
    pub fn around(&self, plan: &Plan, geometry: &Geometry) -> Range<f64> {
        let first = geometry.start - self.period_start as f64;
        first..first + self.length as f64 + plan.burst - plan.period
    }

    /// The part of a frame that is assigned to its period. These parts cover a burst and its margins without overlap.
    pub fn own_part(&self, plan: &Plan, period: usize) -> Range<usize> {
        let first = if period == 0 { 0 } else { self.period_start };
        let end = if period + 1 == plan.repeats {
            self.length
        } else {
            self.period_start + plan.period as usize
        };
        first..end
    }
}
