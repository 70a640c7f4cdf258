//! What the trials mean for the user, and what to change.

use rollcall_dsp::stages::SetEstimator;
use serde::Serialize;

use super::{Trial, Trials};
use crate::config::ReceiverSettings;
use crate::status::counters::Stage;

/// Leaves room for the radio's driver, and for a real channel that is harder than the simulator's.
const COMFORTABLE_SPEED: f64 = 1.5;
/// A rate up to this needs no lowering.
const SAMPLES_PER_CHIP: f64 = 2.0;

/// Whether this computer keeps up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Yes,
    Barely,
    No,
    Unknown,
}

impl Trials {
    pub fn slowest(&self) -> Option<Trial> {
        let trials = self.empty.into_iter().chain(self.busy);
        trials.min_by(|a, b| a.speed.total_cmp(&b.speed))
    }

    pub fn verdict(&self) -> Verdict {
        let is_timed = |trial: Option<Trial>| trial.is_some_and(|trial| !trial.is_upper_bound);
        match self.slowest().map(|trial| trial.speed) {
            Some(..1.0) => Verdict::No,
            _ if !(is_timed(self.empty) && is_timed(self.busy)) => Verdict::Unknown,
            Some(COMFORTABLE_SPEED..) => Verdict::Yes,
            _ => Verdict::Barely,
        }
    }
}

/// What would give more headroom. Changes that affect only this computer come first.
pub fn advice(
    trials: &Trials,
    settings: &ReceiverSettings,
    sample_rate: f64,
    cores: usize,
) -> Vec<String> {
    let trial = match (trials.verdict(), trials.slowest()) {
        (Verdict::Yes, _) => return Vec::new(),
        (Verdict::No | Verdict::Barely, Some(trial)) => trial,
        _ => return vec!["time `rollcall detect` on a recording from `rollcall synth`".into()],
    };
    let profile = &settings.profile;
    let useful_threads = cores.min(SetEstimator::MAX_IN_FLIGHT);
    let enough_rate = SAMPLES_PER_CHIP * profile.chip_rate;
    let mut advice = Vec::new();
    match trial.slowest_stage {
        Stage::Sync if sample_rate > enough_rate * 1.01 => {
            advice.push(format!("lower [radio] sample_rate towards {enough_rate}"));
        }
        stage if stage != Stage::Sync && settings.threads < useful_threads => {
            advice.push(format!("raise [pipeline] threads to {useful_threads}"));
        }
        _ => {}
    }
    if trial.slowest_stage != Stage::Sync && profile.max_cfo_hz > 0.0 {
        advice.push("lower [air] max_cfo_hz as far as the radios' oscillators allow".into());
    }
    if (trials.empty).is_some_and(|empty| empty.speed >= COMFORTABLE_SPEED) {
        advice.push(
            "have fewer bursts on the air: on every node, raise [air] slot_chips or lower \
             [protocol] p_transmit"
                .into(),
        );
    }
    let factor = (COMFORTABLE_SPEED / trial.speed * 10.0).ceil() / 10.0;
    if factor.is_finite() {
        advice.push(format!(
            "slow the whole network: divide chip_rate, max_cfo_hz and sample_rate by {factor} or more"
        ));
    }
    advice
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(speed: f64, slowest_stage: Stage) -> Option<Trial> {
        Some(Trial {
            speed,
            is_upper_bound: false,
            cores: None,
            slowest_stage,
        })
    }

    #[test]
    fn the_slower_band_decides_and_what_was_not_timed_never_passes() {
        let timed = |speed| at(speed, Stage::RstMap);
        let at_most = |speed| {
            timed(speed).map(|trial| Trial {
                is_upper_bound: true,
                ..trial
            })
        };
        for (empty, busy, expected) in [
            (timed(9.0), timed(1.5), Verdict::Yes),
            (timed(9.0), timed(1.0), Verdict::Barely),
            (timed(9.0), timed(0.9), Verdict::No),
            (timed(0.9), timed(2.0), Verdict::No),
            (at_most(0.1), None, Verdict::No),
            (timed(9.0), at_most(5.0), Verdict::Unknown),
            (timed(9.0), None, Verdict::Unknown),
            (None, None, Verdict::Unknown),
        ] {
            assert_eq!(Trials { empty, busy }.verdict(), expected, "{busy:?}");
        }
    }

    #[test]
    fn advice_fits_the_stage_that_is_short_of_time() {
        let settings = ReceiverSettings {
            backlog_share: 1.0,
            profile: Default::default(),
            detector: Default::default(),
            threads: 2,
        };
        let advise = |trial, cores| {
            let (empty, busy) = (trial, trial);
            advice(&Trials { empty, busy }, &settings, 20e6, cores)
        };
        assert!(advise(at(2.0, Stage::Sync), 4).is_empty());
        assert!(advise(at(0.5, Stage::Sync), 4)[0].ends_with("sample_rate towards 1000000"));
        assert!(advise(at(0.5, Stage::RstMap), 4)[0].ends_with("threads to 4"));
        let on_two_cores = advise(at(0.5, Stage::RstMap), 2);
        assert!(on_two_cores[0].contains("max_cfo_hz") && on_two_cores[1].contains("by 3 or"));
    }
}
