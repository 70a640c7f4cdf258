//! The best `p_transmit` of three nodes against the SINR threshold, and the receptions it brings.

use clap::Args;

use super::harness::{Axis, Estimate, Figure, Mean, Report, Runner, Series, Share};
use super::three_nodes::{Setup, thresholds};

/// The simulated optimum is searched for in steps of one over this.
const STEPS: u32 = 20_000;

#[derive(Debug, Args)]
pub struct BestP {
    #[command(flatten)]
    setup: Setup,
}

impl BestP {
    pub fn run(&self, runner: &Runner) -> anyhow::Result<Report> {
        let (setup, (xs, x)) = (&self.setup, thresholds(-2, 2));
        let tallies = runner.sweep(&xs, setup.trials, |&threshold, _, random, tally| {
            let (survives, receptions): &mut (Share, Mean) = tally;
            survives.add(setup.deploy(random).received([true, true], threshold)[0]);
            receptions.add(setup.draw_receptions(threshold, random));
        })?;
        let optima = tallies.iter().map(|t| Estimate::from(t.0).map(search));
        let receptions = tallies.iter().map(|tally| tally.1);
        let series = vec![
            Series::formula("best p", &xs, |x| setup.formula(x).best_p_transmit()),
            Series::check("best p, simulated", &xs, optima),
            Series::formula("receptions", &xs, |x| setup.max_receptions(x)),
            Series::check("receptions, simulated", &xs, receptions),
        ];
        Ok(Report::of([Figure {
            name: "best-p",
            title: "The best p_transmit of three nodes".into(),
            x,
            y: Axis::linear("probability, or receptions a slot", 0.28..0.52),
            series,
        }]))
    }
}

/// The best `p_transmit`, if a burst survives an overlap with the chance `survives`.
fn search(survives: f64) -> f64 {
    let heard = |p: f64| (1.0 - p) * p * (1.0 - p + p * survives);
    let candidates = (0..=STEPS).map(|step| f64::from(step) / f64::from(STEPS));
    let best = candidates.max_by(|&a, &b| heard(a).total_cmp(&heard(b)));
    best.expect("there are candidates")
}
