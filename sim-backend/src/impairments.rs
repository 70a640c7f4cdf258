//! Radio and channel impairments: the departures from the ideal model.

use std::ops::RangeInclusive;

use rollcall_dsp::{Modulation, Profile, Timing};
use serde::{Deserialize, Serialize};

use crate::error::{SetupError, within};
use crate::low_pass::LowPass;

pub(crate) const MAX_CRYSTAL_PPM: f64 = 1000.0;
/// Each echo costs as much as a node, and each spur or interferer about as much as the noise.
pub(crate) const MAX_LISTED: f64 = 16.0;
/// No scattered path is later than this many delay spreads.
pub(crate) const MAX_PATH_DELAY_SPREADS: f64 = 10.0;
const MAX_INDEX_ERROR: f64 = 0.2;
/// Eight times what the air interface allows.
const MAX_CARRIER_CHIPS: f64 = 256.0;
pub(crate) const LENGTHS_S: RangeInclusive<f64> = 0.0..=1e3;
pub(crate) const DUTY_CYCLES: RangeInclusive<f64> = 1e-6..=1.0;
pub(crate) const OVER_NOISE_DB: RangeInclusive<f64> = -100.0..=100.0;
const ATTENUATION_DB: RangeInclusive<f64> = -200.0..=0.0;

/// Departures from the ideal. All are off by default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Impairments {
    /// Each burst starts late by a uniform amount up to this.
    pub jitter_chips: f64,
    /// Whether each period carries a random message bit.
    pub random_message: bool,
    /// Phase noise: the full width at half power of each node's carrier.
    pub linewidth_hz: f64,
    /// Each crystal's error swings sinusoidally by this much either way.
    pub drift_ppm: f64,
    /// How long one such swing takes. Default 60.
    pub drift_period_s: f64,
    /// Each node restarts at random, after this long on average. It forgets its table, is silent
    /// for a slot or more, and comes back with another crystal error and slot phase.
    pub mean_uptime_s: Option<f64>,
    /// GFSK: each node's modulation index is off by its own share, within this either way.
    pub index_error: f64,
    /// GFSK: an unmodulated carrier is on for this long before each burst.
    pub carrier_before_chips: f64,
    /// GFSK: an unmodulated carrier stays on for this long after each burst.
    pub carrier_after_chips: f64,
    /// Carrier (LO) leakage: its power while a node sends, relative to the burst's.
    pub leak_db: Option<f64>,
    /// Each node's amplifier saturates this far above the mean power of an undistorted burst.
    pub backoff_db: Option<f64>,
    /// AM/PM conversion: that amplifier's phase shift in the limit of full saturation. Default 10.
    pub am_pm_deg: f64,
    /// The amplitude rises linearly over this long, from the start of the burst or of the carrier before it.
    pub ramp_chips: f64,
    /// Frequency pulling: each node's carrier starts every burst off by its own amount, within this either way.
    pub pull_hz: f64,
    /// The time constant with which that carrier settles. Default 50.
    pub settle_chips: f64,
    /// Multipath: twelve Rayleigh paths, fixed for each node, replace the direct one. Their delays
    /// are exponential with this mean. [`Node::paths`](crate::Node::paths) has the outcome.
    pub delay_spread_chips: f64,
    /// Multipath: further paths from each node to the gateway.
    pub echoes: Vec<Echo>,
    /// Bursts of wideband noise.
    pub interference: Option<Interference>,
    /// The radio's filter is this wide between its points of half power. It shapes the noise too.
    pub filter_hz: Option<f64>,
    /// The power of the IQ image, against the signal that it mirrors.
    pub image_db: Option<f64>,
    /// The power of a DC offset, over the noise in one sample.
    pub dc_db: Option<f64>,
    /// Steady tones.
    pub spurs: Vec<Spur>,
    /// I and Q are each clipped at this level.
    pub clip_dbfs: Option<f64>,
    /// I and Q are each rounded to this many bits, and clipped at full scale.
    pub adc_bits: Option<u32>,
    /// Whether the ADC is mid-tread: zero is one of its levels, so that faint input gives silence.
    pub adc_mid_tread: bool,
    /// The share of the samples that an overloaded host replaces with zeros.
    pub dropout_share: Option<f64>,
    /// How long each run of those zeros lasts. Default 0.001.
    pub dropout_s: f64,
}

impl Default for Impairments {
    fn default() -> Self {
        Self {
            jitter_chips: 0.0,
            random_message: false,
            linewidth_hz: 0.0,
            drift_ppm: 0.0,
            drift_period_s: 60.0,
            mean_uptime_s: None,
            index_error: 0.0,
            carrier_before_chips: 0.0,
            carrier_after_chips: 0.0,
            leak_db: None,
            backoff_db: None,
            am_pm_deg: 10.0,
            ramp_chips: 0.0,
            pull_hz: 0.0,
            settle_chips: 50.0,
            delay_spread_chips: 0.0,
            echoes: Vec::new(),
            interference: None,
            filter_hz: None,
            image_db: None,
            dc_db: None,
            spurs: Vec::new(),
            clip_dbfs: None,
            adc_bits: None,
            adc_mid_tread: false,
            dropout_share: None,
            dropout_s: 1e-3,
        }
    }
}

/// A late copy of every burst. Its phase against the direct path is drawn once for each node.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Echo {
    /// How long after the direct path it arrives.
    pub delay_chips: f64,
    /// Its power against the direct path: 0 or less.
    pub gain_db: f64,
}

impl Echo {
    /// An echo with this delay and power.
    pub fn new(delay_chips: f64, gain_db: f64) -> Self {
        Self {
            delay_chips,
            gain_db,
        }
    }
}

/// A steady tone.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Spur {
    /// How far it lies from the channel's centre.
    pub offset_hz: f64,
    /// Its power over the noise in one sample.
    pub level_db: f64,
}

impl Spur {
    /// A tone at this offset and level.
    pub fn new(offset_hz: f64, level_db: f64) -> Self {
        Self {
            offset_hz,
            level_db,
        }
    }
}

/// Bursts of white Gaussian noise: one at a random place in every `burst_s / duty_cycle`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Interference {
    /// Their power over the noise in one sample.
    pub level_db: f64,
    /// How long each lasts: at least one sample, whatever this says.
    pub burst_s: f64,
    /// The share of the time that they fill.
    pub duty_cycle: f64,
}

impl Interference {
    /// Bursts of this level and length, which fill this share of the time.
    pub fn new(level_db: f64, burst_s: f64, duty_cycle: f64) -> Self {
        Self {
            level_db,
            burst_s,
            duty_cycle,
        }
    }
}

fn check(key: &str, value: Option<f64>, range: RangeInclusive<f64>) -> Result<(), SetupError> {
    within(&format!("impairments.{key}"), value, range)
}

impl Impairments {
    /// Whether a burst is more than a few copies of the ideal one, and must be oversampled.
    pub(crate) fn reshapes_bursts(&self) -> bool {
        self.leak_db.is_some()
            || self.backoff_db.is_some()
            || self.ramp_chips > 0.0
            || self.pull_hz > 0.0
            || self.delay_spread_chips > 0.0
            || self.has_gfsk_flaws()
    }

    pub(crate) fn has_gfsk_flaws(&self) -> bool {
        self.index_error > 0.0 || self.carrier_before_chips > 0.0 || self.carrier_after_chips > 0.0
    }

    fn validate_gfsk_flaws(&self, profile: &Profile) -> Result<(), SetupError> {
        for (key, value, most) in [
            ("index_error", self.index_error, MAX_INDEX_ERROR),
            (
                "carrier_before_chips",
                self.carrier_before_chips,
                MAX_CARRIER_CHIPS,
            ),
            (
                "carrier_after_chips",
                self.carrier_after_chips,
                MAX_CARRIER_CHIPS,
            ),
        ] {
            check(key, Some(value), 0.0..=most)?;
            if value > 0.0 && profile.modulation != Modulation::Gfsk {
                return Err(SetupError::Value {
                    key: format!("impairments.{key}"),
                    value,
                    remedy: "it is a flaw of GFSK, so use 0, or modulation = \"gfsk\" in [air]"
                        .into(),
                });
            }
        }
        Ok(())
    }

    pub(crate) fn validate(&self, profile: &Profile, sample_rate: f64) -> Result<(), SetupError> {
        // A late burst must still end within its slot, or start within the guard.
        let slack_chips = f64::from(match profile.timing {
            Timing::Free => profile.slot_chips - profile.burst_chips(),
            Timing::Shared => profile.guard_chips,
        });
        let burst_chips = f64::from(profile.burst_chips());
        let spreads = 0.0..=burst_chips / MAX_PATH_DELAY_SPREADS;
        for (key, value, range) in [
            ("jitter_chips", self.jitter_chips, 0.0..=slack_chips),
            ("linewidth_hz", self.linewidth_hz, 0.0..=profile.chip_rate),
            ("drift_ppm", self.drift_ppm, 0.0..=MAX_CRYSTAL_PPM),
            ("drift_period_s", self.drift_period_s, 1e-3..=1e6),
            ("am_pm_deg", self.am_pm_deg, -180.0..=180.0),
            ("ramp_chips", self.ramp_chips, 0.0..=burst_chips),
            ("pull_hz", self.pull_hz, 0.0..=profile.chip_rate / 10.0),
            ("settle_chips", self.settle_chips, 1e-3..=1e6),
            ("delay_spread_chips", self.delay_spread_chips, spreads),
            ("echoes.length", self.echoes.len() as f64, 0.0..=MAX_LISTED),
            ("spurs.length", self.spurs.len() as f64, 0.0..=MAX_LISTED),
        ] {
            check(key, Some(value), range)?;
        }
        self.validate_gfsk_flaws(profile)?;
        let uptimes = profile.slot_s()..=profile.slot_s().max(1e9);
        check("mean_uptime_s", self.mean_uptime_s, uptimes)?;
        check("leak_db", self.leak_db, ATTENUATION_DB)?;
        check("backoff_db", self.backoff_db, -40.0..=100.0)?;
        check("image_db", self.image_db, ATTENUATION_DB)?;
        check("dc_db", self.dc_db, OVER_NOISE_DB)?;
        check("clip_dbfs", self.clip_dbfs, ATTENUATION_DB)?;
        check("adc_bits", self.adc_bits.map(f64::from), 1.0..=24.0)?;
        check("filter_hz", self.filter_hz, LowPass::widths_hz(sample_rate))?;
        check("dropout_share", self.dropout_share, DUTY_CYCLES)?;
        check("dropout_s", Some(self.dropout_s), LENGTHS_S)?;

        for (index, echo) in self.echoes.iter().enumerate() {
            let key = |field| format!("echoes[{index}].{field}");
            let delays = 0.0..=burst_chips;
            check(&key("delay_chips"), Some(echo.delay_chips), delays)?;
            check(&key("gain_db"), Some(echo.gain_db), ATTENUATION_DB)?;
        }
        for (index, spur) in self.spurs.iter().enumerate() {
            let key = |field| format!("spurs[{index}].{field}");
            let band = -sample_rate / 2.0..=sample_rate / 2.0;
            check(&key("offset_hz"), Some(spur.offset_hz), band)?;
            check(&key("level_db"), Some(spur.level_db), OVER_NOISE_DB)?;
        }
        if let Some(bursts) = self.interference {
            let key = |field| format!("interference.{field}");
            check(&key("level_db"), Some(bursts.level_db), OVER_NOISE_DB)?;
            check(&key("burst_s"), Some(bursts.burst_s), LENGTHS_S)?;
            check(&key("duty_cycle"), Some(bursts.duty_cycle), DUTY_CYCLES)?;
        }
        Ok(())
    }
}
