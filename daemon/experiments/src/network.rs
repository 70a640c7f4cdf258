//! Discovery in a whole simulated network, through real waveforms and the daemon's receiver.

use clap::Args;
use rand::Rng;
use rollcall_dsp::{Detector, Profile, Timing};
use rollcall_protocol::Tuning;
use rollcall_protocol::analysis::{self, Channel, OutOfRange};
use rollcall_sim::{Fading, Settings};

use super::harness::flags::{count, within};
use super::harness::{Axis, Estimate, Figure, Mean, Random, Report, Runner, Series};
use super::simulation::{Phy, Scenario, TestbedTable, Trial};

/// The gateway has the first id of the default codebook, and the neighbors those after it.
const MAX_NEIGHBORS: u32 = 31;
/// The paper's usual threshold, and one that credits the codes with some of their gain.
const THRESHOLDS: [f64; 2] = [0.1, 1.0];
/// The table has about this many rows.
const POINTS: u32 = 20;

#[derive(Debug, Args)]
pub struct Network {
    /// How many neighbors the gateway has
    #[arg(long, default_value_t = 12, allow_negative_numbers = true)]
    #[arg(value_parser = within(1..=MAX_NEIGHBORS))]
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
                    mean.add(
                        found.iter().filter(|&&slot| slot <= slots.into()).count() as f64
                            / f64::from(self.neighbors),
                    );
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
            series: series?,
        }]))
    }

    fn series(&self, xs: &[f64], measured: [Vec<Mean>; 3]) -> Result<Vec<Series>, OutOfRange> {
        let share = |mean: Mean| Estimate::from(mean).map(|share| share.clamp(0.0, 1.0));
        let [rst_map, bank, collision] = measured.map(|means| means.into_iter().map(share));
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

    /// The slots in which the gateway of one network finds its neighbors: with RST-MAP, with the matched-filter
    /// bank, and on a collision channel.
    fn trial(&self, random: &mut Random) -> [Vec<u64>; 3] {
        let mut scenario = self.scenario(random);
        let slot_s = scenario.node.air.slot_s();
        let mut senders = vec![Vec::new(); self.slots as usize];
        let [rst_map, bank] = [Detector::RstMap, Detector::MatchedFilter].map(|kind| {
            scenario.detector.kind = kind;
            let trial = Trial::new(
                &scenario,
                &Phy::WaveformAt(0),
                f64::from(self.slots) * slot_s,
            );
            let mut trial = trial.expect("the flags' ranges keep the scenario valid");
            senders.iter_mut().for_each(Vec::clear);
            while trial.step().is_some() {
                for station in 0..trial.stations().len() {
                    for sent in trial.sent_by(station) {
                        senders
                            .get_mut((sent.time_s / slot_s) as usize)
                            .into_iter()
                            .for_each(|slot| slot.push(station));
                    }
                }
            }
            trial.stations()[0]
                .links()
                .filter_map(|(_, found)| found)
                .collect()
        });
        let first_alone =
            |station| Some(senders.iter().position(|slot| *slot == [station])? as u64 + 1);
        [
            rst_map,
            bank,
            (1..=self.neighbors as usize)
                .filter_map(first_alone)
                .collect(),
        ]
    }

    /// Neighbors anywhere on the simulator's disc, whose rounds outlast the experiment.
    fn scenario(&self, random: &mut Random) -> Scenario {
        let sim = Settings::default();
        let link = |from| {
            (
                (from, 1),
                sim.mean_snr_db(sim.radius_m * random.random::<f64>().sqrt()),
            )
        };
        let mut testbed = TestbedTable::of_links((2..=self.neighbors + 1).map(link));
        (testbed.seed, testbed.fading) = (random.random(), Fading::Rayleigh);
        let mut scenario = Scenario::new(&slotted_air(), testbed);
        scenario.node.protocol.p_transmit = Tuning::Fixed(self.p_transmit);
        scenario.node.protocol.quiet_slots = Tuning::Fixed(self.slots);
        scenario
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
