//! Receptions a second. A higher threshold brings fewer in a slot, but allows shorter slots.

use clap::Args;
use rollcall_protocol::analysis::Psk;

use super::harness::flags::within;
use super::harness::{Axis, Estimate, Figure, Mean, Report, Runner, Series};
use super::three_nodes::{Setup, thresholds};

const MODULATIONS: [(u32, &str); 4] = [(2, "BPSK"), (4, "QPSK"), (8, "8-PSK"), (16, "16-PSK")];
/// The paper's message and bandwidth. Others only scale the figure.
const BITS: f64 = 1.0;
const BANDWIDTH_HZ: f64 = 1.0;

#[derive(Debug, Args)]
pub struct PerSecond {
    #[command(flatten)]
    setup: Setup,
    /// The target that sets each modulation's symbol rate
    #[arg(long, value_name = "RATE", default_value = "1e-6")]
    #[arg(value_parser = within(1e-12..=0.05), allow_hyphen_values = true)]
    bit_error_rate: f64,
}

impl PerSecond {
    pub fn run(&self, runner: &Runner) -> anyhow::Result<Report> {
        let (setup, (xs, x)) = (&self.setup, thresholds(-1, 3));
        let per_slot = runner.sweep(&xs, setup.trials, |&threshold, _, random, mean| {
            Mean::add(mean, setup.draw_receptions(threshold, random));
        })?;
        let mut series = Vec::new();
        for (order, name) in MODULATIONS {
            let psk = Psk::new(order, self.bit_error_rate)?;
            let rate = |per_slot, x| psk.receptions_per_second(per_slot, x, BITS, BANDWIDTH_HZ);
            let scaled = |(&mean, &x)| Estimate::from(mean).map(|mean| rate(mean, x));
            let simulated = per_slot.iter().zip(&xs).map(scaled);
            series.extend([
                Series::formula(name, &xs, |x| rate(setup.max_receptions(x), x)),
                Series::check(format!("{name}, simulated"), &xs, simulated),
            ]);
        }
        Ok(Report::of([Figure {
            name: "per-second",
            title: "The most receptions a second, of 1 bit in 1 Hz".into(),
            x,
            y: Axis::linear("receptions a second", 0.0..1.45),
            series,
        }]))
    }
}
