//! Puts a diagnosis into words, with the setting that fixes it.

use rollcall_dsp::diagnosis::{Diagnosis as Finding, Monitor};
use rollcall_dsp::{Input, Profile};

use crate::event::Diagnosis;

/// No oscillator is further off than this, so a larger offset is a wrong frequency.
const MAX_PPM: f64 = 200.0;

/// What sets the level of a source's samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GainControl {
    Fixed,
    Agc,
    Flowgraph,
    Simulator,
    Recorder,
}

/// The settings that advice refers to.
#[derive(Clone)]
pub struct Advisor {
    pub profile: Profile,
    pub input: Input,
    pub frequency_hz: Option<f64>,
    pub ppm: f64,
    pub gain_control: GainControl,
    /// A live source cannot wait for the diagnosis, and has other remedies than a recording.
    pub is_live: bool,
}

impl Advisor {
    /// For a recording of which nothing more is known.
    pub fn new(profile: &Profile, input: Input) -> Self {
        Self {
            profile: profile.clone(),
            input,
            frequency_hz: None,
            ppm: 0.0,
            gain_control: GainControl::Recorder,
            is_live: false,
        }
    }

    pub fn monitor(&self) -> Monitor {
        Monitor::new(&self.profile, self.gain_control == GainControl::Agc)
    }

    /// `None` for a finding that a newer library has, and this daemon has no words for.
    pub fn explain(&self, finding: &Finding, time_s: f64) -> Option<Diagnosis> {
        let input = &self.input;
        let (mut offset, mut rate_ratio, mut time_share) = (None, None, None);
        let gain = |change: &str| match self.gain_control {
            GainControl::Fixed => format!("{change} gain_db under [radio], or set agc = true"),
            GainControl::Agc => {
                format!("if the AGC does not mend it, {change} the level ahead of the radio")
            }
            GainControl::Flowgraph => format!("{change} the gain in the flowgraph"),
            GainControl::Simulator => format!("{change} noise_dbfs under [sim]"),
            GainControl::Recorder => format!("{change} the gain, and record again"),
        };
        let (cause, message) = match *finding {
            Finding::OffFrequency { nodes, offset_hz, spread_hz, .. } => {
                offset = Some(offset_hz);
                let (distance, side) = (offset_hz.abs() / 1e3, if offset_hz > 0.0 { "high" } else { "low" });
                let remedy = self.retuning(input, offset_hz, spread_hz);
                ("off_frequency", format!("{} lie about {distance:.0} kHz {side}: {remedy}", beacons(nodes)))
            }
            Finding::WrongRate { nodes, ratio, .. } => {
                rate_ratio = Some(ratio);
                let (chip_rate, sample_rate) = (self.profile.chip_rate * ratio, input.sample_rate / ratio);
                let mut message = format!("{} come at {ratio:.3} times the chip rate: set chip_rate = {chip_rate:.0} under [air]", beacons(nodes));
                if !self.is_live {
                    message += &format!(", or give --sample-rate {sample_rate:.0} if the recording's is wrong");
                }
                ("wrong_rate", message)
            }
            Finding::WrongProfile { nodes, ref profile, .. } => {
                let keys = differences(&self.profile, profile);
                ("wrong_profile", format!("{} have another profile: set {keys} under [air]", beacons(nodes)))
            }
            Finding::SwappedIq { nodes, .. } => {
                let remedy = match self.gain_control {
                    GainControl::Recorder => "give --swap-iq",
                    GainControl::Flowgraph => "add a Complex Conjugate block to the flowgraph, or invert the senders' bits",
                    _ => "invert the senders' bits, or undo the inversion in the radio's converter",
                };
                ("wrong_profile", format!("{} come with I and Q swapped: {remedy}", beacons(nodes)))
            }
            Finding::NarrowFilter { passband_hz, .. } => {
                let (passed, needed) = (passband_hz / 1e3, self.profile.bandwidth_hz());
                let remedy = match self.gain_control {
                    GainControl::Recorder => "widen it, and record again".into(),
                    GainControl::Flowgraph => "widen it in the flowgraph".into(),
                    GainControl::Simulator => "widen it under [sim.impairments]".into(),
                    _ => format!("set bandwidth_hz = {needed:.0} or more under [radio]"),
                };
                ("narrow_filter", format!("the radio's filter passes about {passed:.0} kHz of beacons {:.0} kHz wide: {remedy}", needed / 1e3))
            }
            Finding::RisenFloor { rise_db, .. } => {
                time_share = Some(1.0);
                let remedy = "move the network to another frequency_hz, or look for a new source of noise near the antenna";
                ("interference", format!("the noise floor has risen by {rise_db:.0} dB, and the neighbors have not: {remedy}"))
            }
            Finding::Clipping { share, .. } => {
                time_share = Some(share);
                let decimals = if share < 0.01 { 2 } else { 0 };
                ("clipping", format!("{:.decimals$} % of the samples are clipped: {}", 100.0 * share, gain("lower")))
            }
            Finding::LowLevel { noise_steps: Some(steps), .. } => {
                ("low_level", format!("the noise is only {steps:.2} of the converter's step: {}", gain("raise")))
            }
            Finding::LowLevel { .. } => ("low_level", format!("the samples never change: check the radio and its cable, and {}", gain("raise"))),
            Finding::Interference { share, .. } => {
                time_share = Some(share);
                let found = format!("signals that are no beacons hide the channel {:.0} % of the time", 100.0 * share);
                ("interference", format!("{found}: move the network to another frequency_hz, or stop their source"))
            }
            Finding::NoSignal => {
                ("no_signal", "there is only noise: check that nodes are sending, the antenna, and frequency_hz under [radio]".into())
            }
            _ => return None,
        };
        Some(Diagnosis {
            time_s,
            cause: cause.into(),
            message: message.into(),
            offset_hz: offset,
            ratio: rate_ratio,
            share: time_share,
        })
    }

    fn retuning(&self, input: &Input, offset_hz: f64, spread_hz: f64) -> String {
        let (max_cfo_hz, channel_hz) = (self.profile.max_cfo_hz, input.offset_hz + offset_hz);
        // Nodes that have not been found yet may lie a little further out.
        let wider = format!(
            "max_cfo_hz = {:.0}",
            (1.2 * spread_hz / 100.0).ceil() * 100.0
        );
        if self.gain_control == GainControl::Simulator {
            let needed = (1.2 * (offset_hz.abs() + spread_hz) / 100.0).ceil() * 100.0;
            return format!(
                "set max_cfo_hz = {needed:.0} under [air], or give the nodes smaller crystal errors under [sim]"
            );
        }
        let ppm = self
            .frequency_hz
            .map(|hz| self.ppm - 1e6 * offset_hz / hz)
            .filter(|ppm| ppm.abs() <= MAX_PPM);
        let mut remedy = match (ppm, self.frequency_hz) {
            (Some(ppm), _) => format!("set ppm = {:.0} under [radio]", ppm.round() + 0.0),
            (None, Some(hz)) if self.is_live => {
                format!("set frequency_hz = {:.0} under [radio]", hz + offset_hz)
            }
            _ if self.is_live => format!("set offset_hz = {channel_hz:.0} under [radio]"),
            _ => format!("give --offset={channel_hz:.0}"),
        };
        if spread_hz > max_cfo_hz {
            remedy += &format!(", and {wider} under [air]");
        }
        if input.offset_hz.abs() > max_cfo_hz && (channel_hz + input.offset_hz).abs() < max_cfo_hz {
            remedy += "; they mirror the channel, so I and Q may be swapped (--swap-iq)";
        }
        remedy
    }
}

fn beacons(nodes: usize) -> String {
    match nodes {
        1 => "the beacons of one node".into(),
        _ => format!("the beacons of {nodes} nodes"),
    }
}

/// The keys in which `found` differs from `own`, written as in a config.
fn differences(own: &Profile, found: &Profile) -> String {
    let [own, found] = [own, found].map(|profile| {
        let mut table = toml::Table::try_from(profile).unwrap_or_default();
        table.entry("modulation").or_insert("psk".into());
        table
    });
    let changed = found
        .iter()
        .filter(|(key, value)| own.get(*key) != Some(value));
    changed
        .map(|(key, value)| format!("{key} = {value}"))
        .collect::<Vec<_>>()
        .join(", ")
}
