//! The layout of the acquisition search: its windows in time, and its grid of delays and CFO bins.

use crate::air::profile::{CodeFamily, Modulation, Profile, Timing};
use crate::plan::settings::{Detector, DetectorSettings};

/// The default budget of the search for faint newcomers, in cells of the grid for each chip of signal.
/// Empirical: it then takes about as long as cancelling a busy band does.
const CELLS_PER_CHIP: f64 = 290.0;
/// However large the grid, this share of it is searched by default.
const MIN_SEARCH_SHARE: f64 = 1.0 / 16.0;

/// Carriers lie at most this many cycles a period apart, for each half chip between delays. On the
/// fine grid that loses 0.4 dB on average.
pub(crate) const CYCLES_PER_STEP: f64 = 0.6;

/// A message bit that flips inside a window splits its peak in two, up to this many cycles a
/// period either side of the carrier.
pub(crate) const FLIP_CYCLES: f64 = 0.72;

/// How finely a window is searched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Resolution {
    /// Whole chips, and carriers twice as far apart: a quarter of the work, and enough for a strong burst.
    Coarse,
    /// Half chips.
    Fine,
}

impl Resolution {
    /// Half chips from one delay to the next.
    pub fn step(self) -> usize {
        match self {
            Self::Coarse => 2,
            Self::Fine => 1,
        }
    }
}

/// The shape that all of a profile's windows have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    /// Periods in a window. Their powers are summed.
    pub periods: usize,
    /// Delays searched, in half chips.
    pub lags: usize,
    /// Whether a message bit may flip in the middle of a window's period.
    pub straddles_bits: bool,
    /// Half chips from one window to the next, or `None` for one window a slot.
    pub stride: Option<usize>,
}

impl Layout {
    pub fn new(profile: &Profile) -> Self {
        let repeats = profile.repeats as usize;
        let (period, guard) = (
            2 * profile.period_chips() as usize,
            2 * profile.guard_chips as usize,
        );
        if profile.timing == Timing::Shared && guard <= period / 4 {
            return Self {
                periods: repeats,
                lags: guard + 3,
                straddles_bits: false,
                stride: None,
            };
        }
        // A burst of R periods covers R - 1 whole ones of any grid, so most can be passed over.
        // A burst of one period covers none, and overlapping windows catch 7/8 of it.
        let periods = (repeats / 3).max(1);
        let stride = if repeats == 1 {
            period / 4
        } else {
            (repeats - periods) * period
        };
        Self {
            periods,
            lags: period,
            straddles_bits: repeats > 1,
            stride: Some(stride),
        }
    }
}

/// The CFO bins searched, in cycles a period: evenly spread over the range.
pub(crate) fn cfo_bins(
    profile: &Profile,
    resolution: Resolution,
) -> impl ExactSizeIterator<Item = f64> {
    let mut widest =
        2.0 * profile.max_cfo_hz * f64::from(profile.period_chips()) / profile.chip_rate;
    if Layout::new(profile).straddles_bits {
        widest = widest.max(2.0 * FLIP_CYCLES + CYCLES_PER_STEP);
    }
    let count = (widest / (CYCLES_PER_STEP * resolution.step() as f64))
        .ceil()
        .max(1.0);
    (0..count as usize).map(move |index| widest * ((index as f64 + 0.5) / count - 0.5))
}

/// The share of the fine grid that is searched where nothing is loud.
pub(crate) fn search_share(profile: &Profile, settings: &DetectorSettings) -> f64 {
    if settings.kind == Detector::MatchedFilter {
        return 1.0;
    }
    let layout = Layout::new(profile);
    let chips = layout
        .stride
        .map_or(f64::from(profile.slot_chips), |stride| stride as f64 / 2.0);
    let cells = (layout.lags * layout.periods * cfo_bins(profile, Resolution::Fine).len()) as f64
        * codes_searched(profile);
    (settings.search_effort * (CELLS_PER_CHIP * chips / cells).max(MIN_SEARCH_SHARE)).min(1.0)
}

/// Whether one Hadamard transform yields every code. With GFSK that takes an index near a half: the
/// phase of any other wanders off over a period, as a random walk.
pub(crate) fn has_hadamard_path(profile: &Profile) -> bool {
    /// Derived: this much RMS phase loses half a decibel.
    const MAX_WANDER_RAD: f64 = 0.35;
    let steps = (f64::from(profile.period_chips()) / 6.0).sqrt();
    let wander = std::f64::consts::PI * (profile.modulation_index - 0.5).abs() * steps;
    profile.code != CodeFamily::Custom
        && (profile.modulation == Modulation::Psk || wander < MAX_WANDER_RAD)
}

/// The cost of one delay and carrier, in cells of the Hadamard transform. That searches a whole family,
/// since strangers have to be cancelled too.
pub(crate) fn codes_searched(profile: &Profile) -> f64 {
    /// Empirical.
    const CELLS_PER_FFT_CELL: f64 = 8.0;
    match has_hadamard_path(profile) {
        true => f64::from(profile.period_chips()),
        false => CELLS_PER_FFT_CELL * f64::from(profile.nodes),
    }
}
