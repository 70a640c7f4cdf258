//! Discovery in a whole simulated network, through real waveforms and the daemon's receiver.

use std::time::Duration;

use clap::Args;
use rand::Rng;
use rollcall_dsp::{Complex32, Detector, DetectorSettings, Input, Profile, Receiver, Timing};
use rollcall_protocol::analysis::{self, Channel, OutOfRange};
use rollcall_protocol::{Action, Burst, Discovery, Tuning};
use rollcall_sim::coupling::{air, burst, stream_time};
use rollcall_sim::{Gateway, NodeSettings, Settings, Simulator};

use super::harness::flags::{count, within};
use super::harness::{Axis, Figure, Mean, Random, Report, Runner, Series};

/// The last id of the default codebook. The neighbors have those before it.
const OWN_ID: u32 = 32;
const SAMPLE_RATE: f64 = 1e6;
/// The paper's usual threshold, and one that credits the codes with some of their gain.
const THRESHOLDS: [f64; 2] = [0.1, 1.0];
/// The table has about this many rows.
const POINTS: u32 = 20;

/// The bursts that a receiver found in each slot.
type Heard = Vec<Vec<Burst>>;

#[derive(Debug, Args)]
pub struct Network {
    /// How many neighbors the gateway has
    #[arg(long, default_value_t = 12, allow_negative_numbers = true)]
    #[arg(value_parser = within(1..=OWN_ID - 1))]
    neighbors: u32,
    /// Every node's chance of sending in a slot
    #[arg(long, default_value_t = 0.3, allow_negative_numbers = true)]
    #[arg(value_parser = within(0.001..=0.999))]
    p_transmit: f64,
    /// How many slots each network runs for
    #[arg(long, default_value_t = 40, allow_negative_numbers = true)]
    #[arg(value_parser = within(1..=2000_u32))]
    slots: u32,
    /// How many networks are drawn
    #[arg(long, default_value_t = 50, allow_negative_numbers = true, value_parser = count)]
    trials: u64,
}

impl Network {
    pub fn run(&self, runner: &Runner) -> anyhow::Result<Report> {
        let step = self.slots.div_ceil(POINTS) as usize;
        let mut marks: Vec<u32> = (0..self.slots).step_by(step).collect();
        marks.push(self.slots);
        let mut tallies = runner.sweep(&[()], self.trials, |(), _, random, tally| {
            let tally: &mut [Vec<Mean>; 3] = tally;
            for (means, found) in tally.iter_mut().zip(self.trial(random)) {
                means.resize_with(marks.len(), Mean::default);
                for (mean, &slots) in means.iter_mut().zip(&marks) {
                    mean.add(found[slots as usize] as f64 / f64::from(self.neighbors));
                }
            }
        })?;
        let xs: Vec<f64> = marks.into_iter().map(f64::from).collect();
        let series = self.series(&xs, tallies.remove(0));
        Ok(Report::of([Figure {
            name: "network",
            title: format!(
                "{} neighbors at p = {}, through waveforms",
                self.neighbors, self.p_transmit
            ),
            x: Axis::linear("slots", 0.0..self.slots.into()),
            y: Axis::linear("fraction in the table", 0.0..1.0),
            // Between the lowest prediction and the collision channel.
            series: series?,
        }]))
    }

    fn series(&self, xs: &[f64], measured: [Vec<Mean>; 3]) -> Result<Vec<Series>, OutOfRange> {
        let [rst_map, bank, collision] = measured;
        let predicted = |label: String, network: analysis::Network| {
            let still = network.stationary(self.p_transmit);
            let points = xs.iter().map(|&x| (x, still.discovered_fraction(x as u64)));
            Series::joined(label, points)
        };
        let mut series = vec![
            Series::joined("rst-map", xs.iter().copied().zip(rst_map)),
            Series::joined("matched-filter", xs.iter().copied().zip(bank)),
        ];
        let scenario = Settings::default();
        let channel = Channel::bounded(scenario.path_loss_exponent, scenario.radius_m)?;
        for threshold in THRESHOLDS {
            let network = analysis::Network::new(channel.with_fading(), self.neighbors, threshold)?;
            series.push(predicted(format!("paper, threshold {threshold}"), network));
        }
        let network = analysis::Network::collision(self.neighbors)?;
        series.push(predicted("collision".into(), network));
        series.push(Series::check("collision, simulated", xs, collision));
        Ok(series)
    }

    /// The size of the gateway's table after 0, 1, 2... slots of one network, with RST-MAP, the
    /// matched-filter bank and a collision-channel receiver.
    fn trial(&self, random: &mut Random) -> [Vec<usize>; 3] {
        let (profile, scenario) = (slotted_air(), self.scenario(random));
        let mut simulator = Simulator::new(&scenario, &profile, &Gateway::new(SAMPLE_RATE))
            .expect("the flags' ranges keep the scenario valid");
        let length = f64::from(self.slots) * profile.slot_s() * SAMPLE_RATE;
        let mut samples = vec![Complex32::ZERO; length.round() as usize];
        simulator.read(&mut samples);

        let sent = simulator.drain_truth();
        let sent = sent.map(|sent| Burst::new(sent.node, stream_time(sent.time_s), f64::INFINITY));
        let mut alone = self.by_slot(&profile, sent);
        alone
            .iter_mut()
            .filter(|slot| slot.len() > 1)
            .for_each(Vec::clear);
        let [rst_map, bank] = [Detector::RstMap, Detector::MatchedFilter]
            .map(|kind| self.by_slot(&profile, detect(&profile, kind, &samples)));
        // A copy of the generator each, so that all three send in the same slots.
        [rst_map, bank, alone].map(|heard| discover(&scenario, &profile, heard, random.clone()))
    }

    /// Neighbors anywhere on the simulator's disc, whose rounds outlast the experiment.
    fn scenario(&self, random: &mut Random) -> Settings {
        let mut scenario = Settings::default();
        scenario.seed = random.random();
        let place = |id| NodeSettings::new(id, scenario.radius_m * random.random::<f64>().sqrt());
        scenario.nodes = (1..=self.neighbors).map(place).collect();
        scenario.protocol.p_transmit = Tuning::Fixed(self.p_transmit);
        scenario.protocol.quiet_slots = Tuning::Fixed(self.slots);
        scenario
    }

    fn by_slot(&self, profile: &Profile, bursts: impl IntoIterator<Item = Burst>) -> Heard {
        let mut heard = vec![Vec::new(); self.slots as usize];
        for burst in bursts {
            let middle_s = burst.time.as_secs_f64() + profile.burst_s() / 2.0;
            if let Some(slot) = heard.get_mut((middle_s / profile.slot_s()) as usize) {
                slot.push(burst);
            }
        }
        heard
    }
}

/// The default signatures in the paper's slots: all the bursts of a slot overlap.
fn slotted_air() -> Profile {
    let mut profile = Profile::default();
    profile.timing = Timing::Shared;
    profile.guard_chips = 16;
    profile.slot_chips = 700;
    profile
}

fn detect(profile: &Profile, kind: Detector, samples: &[Complex32]) -> Vec<Burst> {
    let mut settings = DetectorSettings::default();
    settings.kind = kind;
    let mut receiver = Receiver::new(profile, &Input::new(SAMPLE_RATE), &settings)
        .expect("the profile and the rate are fixed and valid");
    let mut reports = receiver.push(samples);
    reports.extend(receiver.finish());
    reports
        .iter()
        .flat_map(|report| &report.detections)
        .map(burst)
        .collect()
}

/// Runs the gateway's protocol, which is deaf in the slots it sends in, and counts the true
/// neighbors in its table.
fn discover(
    scenario: &Settings,
    profile: &Profile,
    heard: Heard,
    mut random: Random,
) -> Vec<usize> {
    let air = air(profile, Detector::default());
    let mut gateway = Discovery::new(&scenario.protocol, air, Some(OWN_ID))
        .expect("the simulator took the same settings");
    let (slot, mut start) = (stream_time(profile.slot_s()), Duration::ZERO);
    let mut found = vec![0];
    for mut bursts in heard {
        if gateway.decide_slot(start, &mut random) == Action::Send {
            bursts.clear();
        }
        gateway.handle_span(start..start + slot, &bursts);
        start += slot;
        let is_real = |id: u32| scenario.nodes.iter().any(|node| node.id == id);
        found.push(gateway.neighbors().filter(|n| is_real(n.node)).count());
    }
    found
}
