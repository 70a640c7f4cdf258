//! The error rates of all detectors, as the noise of the paper's experiment falls.

use clap::Args;
use rollcall_dsp::paper::Model;

use super::detectors::Compared;
use super::errors::{self, Errors, Rate};
use crate::harness::{Axis, Figure, Report, Runner, Series, flags};

const SNRS_DB: [f64; 11] = [0., 3., 6., 9., 12., 15., 18., 21., 24., 27., 30.];
const COMPARED: [Compared; 5] = [
    Compared::PaperMatchedFilter,
    Compared::PaperRstMap,
    Compared::PaperRstMapHalfRadius,
    Compared::MatchedFilter,
    Compared::RstMap,
];

#[derive(Debug, Args)]
pub struct AgainstSnr {
    /// Slots at each SNR, each with a fresh deployment
    #[arg(
        long,
        value_name = "N",
        default_value_t = 4000,
        allow_negative_numbers = true
    )]
    #[arg(value_parser = flags::count)]
    slots: u64,
}

impl AgainstSnr {
    pub fn run(&self, runner: &Runner) -> anyhow::Result<Report> {
        let models = SNRS_DB.map(|snr_db| Model::default().with_edge_snr_db(snr_db));
        let models: Result<Vec<Model>, _> = models.into_iter().collect();
        let models = models?;
        let errors = errors::count(runner, &models, &COMPARED, self.slots)?;
        // A decade under one error in the run. Points with none are drawn on this edge.
        let lowest = 0.01 / self.slots as f64;
        let figure = |name, what: &str, rate: fn(&Errors) -> Rate| {
            let series = |(index, detector): (usize, &Compared)| {
                let rates = errors.iter().map(|point| rate(&point[index]).per(1.0));
                Series::joined(detector.name(), SNRS_DB.into_iter().zip(rates))
            };
            Figure {
                name,
                title: format!("{what} among the paper's eight nodes"),
                x: Axis::linear("SNR of a burst from 1 km (dB)", -1.0..31.0),
                y: Axis::logarithmic("share of all decisions", lowest..1.0),
                series: COMPARED.iter().enumerate().map(series).collect(),
            }
        };
        Ok(Report::of([
            figure("error-rates", "Errors", |errors| errors.all),
            figure("error-rates-misses", "Misses", |errors| errors.misses),
            figure("error-rates-false-alarms", "False alarms", |errors| {
                errors.false_alarms
            }),
        ]))
    }
}
