//! The chance that a slot's one reception came from the neighbor at a given distance.

use clap::Args;
use rollcall_protocol::analysis::{Channel, Network};

use super::harness::{Axis, Figure, Report, Runner, Series, Share};
use super::three_nodes::{NEIGHBORS, Setup, THRESHOLD, how_many};

const STEPS: u32 = 20;

#[derive(Debug, Args)]
// The two formulas are less than 0.01 apart, and it takes this many trials to choose.
#[command(mut_arg("trials", |trials| trials.default_value("300000")))]
pub struct Distance {
    #[command(flatten)]
    setup: Setup,
}

impl Distance {
    pub fn run(&self, runner: &Runner) -> anyhow::Result<Report> {
        let setup = &self.setup;
        let network = Channel::simple(setup.path_loss_exponent)
            .and_then(|channel| Network::new(channel, NEIGHBORS as u32, THRESHOLD))?;
        let p = setup.formula(THRESHOLD).best_p_transmit();
        let distance = |step| f64::from(step) / f64::from(STEPS);
        let xs: Vec<f64> = (0..=STEPS).map(distance).collect();
        let simulated = runner.sweep(&xs, setup.trials, |&distance, _, random, share| {
            let deployment = setup.deploy_one_at(distance, random);
            let received = deployment.slot(p, THRESHOLD, random);
            if how_many(received) == 1.0 {
                Share::add(share, received[0]);
            }
        })?;
        let printed = |x| network.among_received_as_printed(p, x, 1);
        let exact = |x| network.sole_received_exactly(p, x);
        let series = vec![
            Series::formula("exact", &xs, |x| exact(x).unwrap_or(f64::NAN)),
            Series::check("simulated", &xs, simulated),
            Series::formula("as printed", &xs, |x| printed(x).unwrap_or(f64::NAN)),
        ];
        Ok(Report::of([Figure {
            name: "distance",
            title: "Whose is a slot's one reception?".into(),
            x: Axis::linear("distance", -0.02..1.02),
            y: Axis::linear("chance that it is this neighbor's", 0.34..0.66),
            series,
        }]))
    }
}
