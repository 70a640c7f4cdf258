//! The scores at which a burst is cancelled, starts a track, and is reported.

use crate::air::profile::Profile;
use crate::plan::cfar::{Cfar, energy_above, gamma_quantile};
use crate::plan::layout::Layout;
use crate::plan::settings::DetectorSettings;

/// The share of the false-alarm budget given to tracks' cells, once there are tracks.
const TRACKED_SHARE: f64 = 0.5;
/// A burst this far below its threshold stays in the set until the others have been fitted.
const ADMISSION_MARGIN: f64 = 2.0;
/// Noise may start one tentative track in this many chips. Each costs a few probes.
const CHIPS_PER_BIRTH: f64 = 1500.0;
/// The probability that noise alone triggers a fit in a faint track's cell.
const FAINT_CELL_RATE: f64 = 0.03;
/// The same for other tracks, and for an unslotted node's slots.
const CELL_RATE: f64 = 1e-3;
const UNSLOTTED_RATE: f64 = 0.01;
/// A search that skips periods finds half the bursts at this multiple of its threshold. Empirical.
const PRESCREEN_RATIO: f64 = 1.4;
/// Below this multiple of the blind threshold, a budgeted search can miss a burst. Empirical.
const FAINT_RATIO: f64 = 2.5;
/// It can also miss one that raises the power by fewer standard deviations than this. Empirical.
const FAINT_DEVIATIONS: f64 = 7.0;
/// Implementation loss of tracking at 50 % detection, against the bound for a known cell. Empirical.
const TRACKING_LOSS_DB: f64 = 0.6;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Thresholds {
    /// To report a burst that no track expects: while there are no tracks, and once there are.
    pub blind: f64,
    pub newcomer: f64,
    /// False alarms a slot in the cells of all tracks.
    pub tracked_rate: f64,
    /// To cancel a burst that no track expects, and one whose code is outside the codebook.
    pub admission: f64,
    pub stranger: f64,
    /// To start a tentative track.
    pub birth: f64,
    /// To cancel a burst in a track's cell, in a faint track's, and on an unslotted node's carrier.
    pub cell: f64,
    pub faint_cell: f64,
    pub unslotted: f64,
    /// The summed score of two given cells that noise seldom exceeds.
    pub two_cells: f64,
    /// About the score that a burst needs for the blind search to find it.
    pub searched: f64,
    /// The mean score of the noise in all periods but one.
    pub noise_score: f64,
    /// The lowest typical score that a track may have, and the one below which a burst is faint.
    pub lowest_level: f64,
    pub faint: f64,
    /// The score below which even a probe of its cell may miss a burst.
    pub marginal: f64,
}

impl Profile {
    /// About the share of a tracked neighbor's bursts that RST-MAP detects, as a function of their SNR in dB.
    #[doc(hidden)]
    pub fn delivery_curve(&self) -> impl Fn(f64) -> f64 + use<> {
        let threshold = gamma_quantile(self.repeats as usize, CELL_RATE);
        let periods = f64::from(self.repeats);
        move |snr_db| {
            energy_above(
                periods,
                periods * 10f64.powf((snr_db - TRACKING_LOSS_DB) / 10.0),
                threshold,
            )
        }
    }
}

impl Thresholds {
    pub fn new(profile: &Profile, settings: &DetectorSettings, cfar: &Cfar) -> Self {
        let (rate, periods) = (settings.false_alarms_per_slot, profile.repeats as usize);
        let blind = cfar.threshold(rate);
        let admission = blind - ADMISSION_MARGIN;
        let codebook_share =
            (f64::from(profile.nodes) / f64::from(profile.period_chips())).min(1.0);
        let cell = gamma_quantile(periods, CELL_RATE).min(admission);
        let birth = cfar
            .threshold(f64::from(profile.slot_chips) / CHIPS_PER_BIRTH)
            .min(admission);
        Self {
            blind,
            newcomer: cfar.threshold((1.0 - TRACKED_SHARE) * rate),
            tracked_rate: TRACKED_SHARE * rate,
            admission,
            stranger: cfar.threshold(rate * codebook_share) - ADMISSION_MARGIN,
            birth,
            searched: if Layout::new(profile).straddles_bits {
                PRESCREEN_RATIO * blind
            } else {
                birth
            },
            cell,
            two_cells: gamma_quantile(2 * periods, CELL_RATE),
            faint_cell: gamma_quantile(periods, FAINT_CELL_RATE).min(admission),
            unslotted: cfar
                .threshold_known(UNSLOTTED_RATE.max(rate))
                .min(admission),
            noise_score: (periods - 1) as f64,
            lowest_level: cell,
            marginal: FAINT_RATIO * blind,
            faint: (FAINT_RATIO * blind)
                .max(FAINT_DEVIATIONS * f64::from(profile.beacon_chips()).sqrt()),
        }
    }
}
