//! What commodity radio chips can send, and the nearest profile that each can.

use std::ops::RangeInclusive;

use rollcall_dsp::{CodeFamily, Profile};

use super::rounded;

/// How far the error of a radio chip's nearest bit rate may shift the end of a burst.
const MAX_DRIFT_CHIPS: f64 = 0.15;
/// The ends of a published range are round figures, which a divider only comes near.
const RATE_RANGE_TOLERANCE: f64 = 0.005;
/// The air interface lets a transmitter's h be off by this share.
const INDEX_TOLERANCE: f64 = 0.02;
/// A filter this near the profile's changes the waveform little.
const BT_TOLERANCE: f64 = 0.15;
const INDEXES: RangeInclusive<f64> = 0.25..=1.0;
const USUAL_INDEX: f64 = 0.5;

const SEMTECH_CRYSTAL_HZ: f64 = 32e6;
const SEMTECH_LEAST_DEVIATION_HZ: f64 = 600.0;
const CC1101_CRYSTAL_HZ: f64 = 26e6;
/// The modulation index measured on one nRF in its Bluetooth mode. The nominal value is 0.5.
const NORDIC_MEASURED_INDEX: f64 = 0.518;
/// An nRF's proprietary modes deviate by 170 kHz at 1 Mbit/s, and 320 kHz at 2.
const NORDIC_OWN_INDEXES: [f64; 2] = [0.34, 0.32];
/// Without its Gaussian filter a CC1101 goes twice as fast.
const CC1101_UNFILTERED_RATE: f64 = 500e3;

/// How a chip derives its bit rate and deviation.
#[derive(Clone, Copy)]
enum Synthesizer {
    Semtech {
        /// The steps of the bit rate's divider in one cycle of the crystal.
        divider_steps: f64,
        /// The deviation's step is the crystal's frequency over 2 to this power.
        deviation_bits: i32,
        /// The most that the deviation and half the bit rate may add up to.
        half_band_hz: f64,
    },
    Cc1101,
    Nordic,
}

pub struct Chip {
    pub name: &'static str,
    synthesizer: Synthesizer,
    rates: RangeInclusive<f64>,
    /// What to advise in place of a rate that is out of reach.
    usual_rate: f64,
    /// The BT of each Gaussian filter, and 0 if the filter can be turned off.
    filters: &'static [f64],
    buffer_bytes: u32,
    /// Whether a packet may be longer than the buffer.
    refills: bool,
    /// The longest packet of fixed length.
    fixed_bytes: u32,
    hint: Option<&'static str>,
}

pub const ALL: [Chip; 5] = [
    Chip {
        name: "SX1276",
        synthesizer: Synthesizer::Semtech {
            divider_steps: 16.0,
            deviation_bits: 19,
            half_band_hz: 250e3,
        },
        rates: 1200.0..=300e3,
        usual_rate: 250e3,
        filters: &[0.0, 0.3, 0.5, 1.0],
        buffer_bytes: 64,
        refills: true,
        fixed_bytes: 2047,
        hint: None,
    },
    Chip {
        name: "RFM69",
        synthesizer: Synthesizer::Semtech {
            divider_steps: 1.0,
            deviation_bits: 19,
            half_band_hz: 500e3,
        },
        rates: 1200.0..=300e3,
        usual_rate: 250e3,
        filters: &[0.0, 0.3, 0.5, 1.0],
        buffer_bytes: 66,
        refills: true,
        fixed_bytes: 255,
        hint: None,
    },
    Chip {
        name: "SX1262",
        synthesizer: Synthesizer::Semtech {
            divider_steps: 32.0,
            deviation_bits: 25,
            half_band_hz: 250e3,
        },
        rates: 600.0..=300e3,
        usual_rate: 250e3,
        filters: &[0.0, 0.3, 0.5, 0.7, 1.0],
        buffer_bytes: 255,
        refills: false,
        fixed_bytes: 255,
        hint: Some("check the ramp, which RadioLib sets to 200 us"),
    },
    Chip {
        name: "CC1101",
        synthesizer: Synthesizer::Cc1101,
        rates: 600.0..=250e3,
        usual_rate: 250e3,
        filters: &[0.0, 0.5],
        buffer_bytes: 64,
        refills: true,
        fixed_bytes: 255,
        hint: Some("use GFSK or 2-FSK, never its MSK mode"),
    },
    Chip {
        name: "nRF52",
        synthesizer: Synthesizer::Nordic,
        rates: 1e6..=2e6,
        usual_rate: 1e6,
        filters: &[0.5],
        buffer_bytes: 255,
        refills: false,
        fixed_bytes: 255,
        hint: Some(
            "2.4 GHz only; use a Bluetooth mode for h = 0.5, and let the first bytes be its address",
        ),
    },
];

fn nearest(wanted: f64, choices: impl IntoIterator<Item = f64>) -> f64 {
    let distance = |choice: &f64| (choice - wanted).abs();
    let best = choices
        .into_iter()
        .min_by(|a, b| distance(a).total_cmp(&distance(b)));
    best.unwrap_or(wanted)
}

/// The values of a floating-point register: a mantissa with an implied leading one, and an exponent.
fn floating(unit: f64, mantissas: u32, exponents: i32) -> impl Iterator<Item = f64> {
    (0..exponents).flat_map(move |exponent| {
        (mantissas..2 * mantissas).map(move |m| unit * f64::from(m) * 2f64.powi(exponent))
    })
}

fn is_near(value: f64, wanted: f64, tolerance: f64) -> bool {
    (value - wanted).abs() <= tolerance * wanted
}

fn cc1101_rates() -> impl Iterator<Item = f64> {
    floating(CC1101_CRYSTAL_HZ / 2f64.powi(28), 256, 16)
}

impl Synthesizer {
    fn nearest_rate(self, rate: f64) -> f64 {
        match self {
            Self::Semtech { divider_steps, .. } => {
                let clock_hz = SEMTECH_CRYSTAL_HZ * divider_steps;
                clock_hz / (clock_hz / rate).round()
            }
            Self::Cc1101 => nearest(rate, cc1101_rates()),
            Self::Nordic => nearest(rate, [1e6, 2e6]),
        }
    }

    /// What it sends if asked for `rate` by a driver that truncates the divider, as most do.
    fn truncated_rate(self, rate: f64) -> f64 {
        match self {
            Self::Semtech { divider_steps, .. } => {
                let clock_hz = SEMTECH_CRYSTAL_HZ * divider_steps;
                clock_hz / (clock_hz / rate).floor()
            }
            Self::Cc1101 => cc1101_rates()
                .filter(|&step| step <= rate)
                .fold(0.0, f64::max),
            Self::Nordic => self.nearest_rate(rate),
        }
    }

    /// The integer to request in order to get this `step`. A CC1101's driver rounds a request down to a step.
    fn to_ask_for(self, step: f64) -> f64 {
        match self {
            Self::Cc1101 => step.ceil(),
            _ => step.round(),
        }
    }

    /// Whether asking for `asked` gives about the `wanted` rate, whichever way a driver rounds.
    fn gives(self, asked: f64, wanted: f64, tolerance: f64) -> bool {
        [self.nearest_rate(asked), self.truncated_rate(asked)]
            .into_iter()
            .all(|rate| is_near(rate, wanted, tolerance))
    }

    fn nearest_index(self, index: f64, rate: f64) -> f64 {
        let wanted_hz = index * rate / 2.0;
        let deviation_hz = match self {
            Self::Semtech {
                deviation_bits,
                half_band_hz,
                ..
            } => {
                let step_hz = SEMTECH_CRYSTAL_HZ / 2f64.powi(deviation_bits);
                let possible_hz =
                    (wanted_hz.min(half_band_hz - rate / 2.0)).max(SEMTECH_LEAST_DEVIATION_HZ);
                (possible_hz / step_hz).round() * step_hz
            }
            Self::Cc1101 => nearest(wanted_hz, floating(CC1101_CRYSTAL_HZ / 2f64.powi(17), 8, 8)),
            Self::Nordic => {
                let bluetooth = index.clamp(USUAL_INDEX, NORDIC_MEASURED_INDEX);
                return nearest(
                    index,
                    [bluetooth, NORDIC_OWN_INDEXES[usize::from(rate > 1e6)]],
                );
            }
        };
        2.0 * deviation_hz / rate
    }
}

impl Chip {
    /// The bit rate and h that it would send: the profile's, or the nearest that a profile can have.
    fn tune(&self, air: &Profile) -> (f64, f64) {
        let at = |wanted_rate: f64| {
            let rate = self.synthesizer.nearest_rate(wanted_rate);
            let highest = match self.synthesizer {
                Synthesizer::Cc1101 if air.bt == 0.0 => CC1101_UNFILTERED_RATE,
                _ => *self.rates.end(),
            };
            let in_range = rate.clamp(*self.rates.start(), highest);
            if !is_near(rate, in_range, RATE_RANGE_TOLERANCE) {
                return None;
            }
            let indexes = [air.modulation_index, USUAL_INDEX];
            let index = (indexes
                .iter()
                .map(|&h| self.synthesizer.nearest_index(h, rate)))
            .find(|&h| is_near(h, air.modulation_index, INDEX_TOLERANCE) || INDEXES.contains(&h));
            Some((rate, index?))
        };
        at(air.chip_rate)
            .or_else(|| at(self.usual_rate))
            .unwrap_or((self.usual_rate, USUAL_INDEX))
    }

    /// The settings of `[air]` that must change, with their new values.
    fn changes(&self, air: &Profile) -> Vec<(&'static str, f64)> {
        let (rate, index) = self.tune(air);
        let rate_tolerance = MAX_DRIFT_CHIPS / f64::from(air.burst_chips());
        // To one side of the chip's rate, so that its setting is the same whether that is rounded or truncated.
        let sides = [
            rate.floor(),
            rate.ceil(),
            (rate * 1e3).floor() / 1e3,
            (rate * 1e3).ceil() / 1e3,
        ];
        let asked = sides
            .into_iter()
            .find(|&asked| self.synthesizer.gives(asked, asked, rate_tolerance))
            .unwrap_or(rate);
        let has_rate = is_near(rate, air.chip_rate, rate_tolerance)
            && self
                .synthesizer
                .gives(air.chip_rate, air.chip_rate, rate_tolerance);
        let has_filter = self
            .filters
            .iter()
            .any(|&bt| is_near(bt, air.bt, BT_TOLERANCE));
        let repeats = 8 * self.buffer_bytes / air.period_chips();
        let is_too_long = !self.refills && air.repeats > repeats;
        let bt = nearest(air.bt, self.filters.iter().copied());
        [
            ("chip_rate", asked, !has_rate),
            (
                "modulation_index",
                rounded(index),
                !is_near(index, air.modulation_index, INDEX_TOLERANCE),
            ),
            ("bt", bt, !has_filter),
            (
                "repeats",
                f64::from(repeats.max(1)),
                is_too_long && air.repeats > 1,
            ),
        ]
        .into_iter()
        .filter_map(|(key, value, must_change)| must_change.then_some((key, value)))
        .collect()
    }

    /// One line: that the profile fits and how, or what to change.
    pub fn judge(&self, air: &Profile) -> String {
        let changes = self.changes(air).into_iter();
        let mut changes: Vec<String> = changes
            .map(|(key, value)| format!("{key} = {value}"))
            .collect();
        let buffer_bits = 8 * self.buffer_bytes;
        if !self.refills && air.period_chips() > buffer_bits {
            changes.push(match air.code {
                CodeFamily::Custom => format!("signatures of at most {buffer_bits} bits"),
                _ => "a lower degree".into(),
            });
        }
        if !changes.is_empty() {
            return format!("does not fit: it needs {}", changes.join(", "));
        }
        let (rate, index) = self.tune(air);
        let mut notes = vec!["fits".to_string()];
        if (rounded(rate), rounded(index))
            != (rounded(air.chip_rate), rounded(air.modulation_index))
        {
            notes[0] += &format!(
                ", at {} bit/s and {} Hz (h = {index:.3})",
                self.synthesizer.to_ask_for(rate),
                self.synthesizer.to_ask_for(index * rate / 2.0)
            );
        }
        if air.burst_chips() > buffer_bits {
            notes.push(format!(
                "refill its {}-byte buffer while it sends",
                self.buffer_bytes
            ));
        }
        if air.burst_chips() > 8 * self.fixed_bytes {
            notes.push(format!(
                "use its unlimited packet length, as a fixed one is at most {} bytes",
                self.fixed_bytes
            ));
        }
        notes.extend(self.hint.map(String::from));
        notes.join("; ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdicts(air: &str) -> [String; 5] {
        let air = toml::from_str(air).unwrap();
        ALL.map(|chip| chip.judge(&air))
    }

    #[test]
    fn each_limit_gets_its_own_advice() {
        for (air, chip, verdict) in [
            ("chip_rate = 500e3", 0, "needs chip_rate = 250000"),
            ("chip_rate = 300e3", 1, "needs chip_rate = 299065"),
            // 32 MHz over these is 278.001 and 277.99, which a driver truncates to 277.
            ("chip_rate = 115107", 1, "fits"),
            ("chip_rate = 115110", 1, "needs chip_rate = 115107"),
            ("chip_rate = 500e3\nbt = 0", 3, "fits"),
            // The step is 38383.5, and RadioLib takes the one below for anything less.
            ("chip_rate = 38383", 3, "needs chip_rate = 38384"),
            (
                "chip_rate = 250e3\nrepeats = 17",
                1,
                "unlimited packet length",
            ),
            ("chip_rate = 2e6\nmodulation_index = 0.32", 4, "fits"),
            (
                "chip_rate = 300e3\nmodulation_index = 1",
                2,
                "modulation_index = 0.667",
            ),
            (
                "chip_rate = 250e3",
                3,
                "fits, at 249939 bit/s and 63477 Hz (h = 0.508)",
            ),
            ("chip_rate = 250e3\nbt = 0.7", 1, "needs bt = 0.5"),
            ("chip_rate = 250e3\nbt = 0.7", 2, "fits"),
            (
                "chip_rate = 250e3\nrepeats = 5",
                0,
                "fits; refill its 64-byte",
            ),
            ("chip_rate = 250e3\nrepeats = 17", 2, "needs repeats = 16"),
            (
                "chip_rate = 1e6\ndegree = 11",
                4,
                "repeats = 1, a lower degree",
            ),
            (
                "chip_rate = 2e6\nmodulation_index = 0.7",
                4,
                "modulation_index = 0.5",
            ),
        ] {
            let verdict_given = &verdicts(air)[chip];
            assert!(verdict_given.contains(verdict), "{air}: {verdict_given}");
        }
    }

    #[test]
    fn a_profile_that_follows_the_advice_fits() {
        let rates = [1.0, 600.0, 1200.0, 4800.0, 38.4e3, 100e3, 300e3, 1.4e6, 1e9];
        let shapes = [
            (0.25, 0.0, 1),
            (0.5, 0.2, 4),
            (0.77, 10.0, 40),
            (1.0, 0.5, 256),
        ];
        for chip in ALL {
            for (rate, (index, bt, repeats)) in
                rates.into_iter().flat_map(|r| shapes.map(|s| (r, s)))
            {
                let mut air = Profile::default();
                (air.chip_rate, air.modulation_index, air.bt) = (rate, index, bt);
                (air.repeats, air.slot_chips, air.max_cfo_hz) = (repeats, 40_000, 0.0);
                for (key, value) in chip.changes(&air) {
                    match key {
                        "chip_rate" => air.chip_rate = value,
                        "modulation_index" => air.modulation_index = value,
                        "bt" => air.bt = value,
                        _ => air.repeats = value as u32,
                    }
                }
                air.validate().unwrap();
                let verdict = chip.judge(&air);
                assert!(
                    verdict.starts_with("fits"),
                    "{}: {verdict}: {air:?}",
                    chip.name
                );
            }
        }
    }
}
