//! Runs seeded trials on all cores, with the same result on any number of them.

use std::io::{self, Write};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use clap::Args;
use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use rand::SeedableRng;
use rayon::prelude::*;

use super::estimate::Tally;
use super::flags::within;

/// Each trial has a generator of its own.
pub type Random = rand_chacha::ChaCha8Rng;

/// A point's trials are cut into this many blocks whatever the threads, and the blocks are added
/// up in order, so that even the rounding is the same.
const BLOCKS: u64 = 256;
/// How long work is watched before its duration is estimated.
const ESTIMATE_AFTER: Duration = Duration::from_secs(1);
const TOO_LONG: Duration = Duration::from_secs(3600);
const TEMPLATE: &str = "{wide_bar} {percent:>3}% of the trials, {eta} left";

#[derive(Debug, Args)]
pub struct RunnerArgs {
    /// Decides all that is random
    #[arg(
        long,
        global = true,
        default_value_t = 1,
        allow_negative_numbers = true
    )]
    #[arg(value_parser = within(0..=u64::MAX))]
    seed: u64,
    /// How many threads work; the result is the same [default: one for each core]
    #[arg(long, global = true, value_name = "N", allow_negative_numbers = true)]
    #[arg(value_parser = within(1..=1024_usize))]
    threads: Option<usize>,
    /// Go on even if it would take more than an hour
    #[arg(long, global = true)]
    allow_long: bool,
}

pub struct Runner {
    seed: u64,
    allow_long: bool,
    pool: rayon::ThreadPool,
    is_stopped: Box<dyn Fn() -> bool + Send + Sync>,
}

impl Runner {
    /// Once `is_stopped` says so, a sweep ends the process.
    pub fn open(
        args: &RunnerArgs,
        is_stopped: impl Fn() -> bool + Send + Sync + 'static,
    ) -> anyhow::Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(args.threads.unwrap_or(0))
            .thread_name(|_| "experiment".into());
        Ok(Self {
            seed: args.seed,
            allow_long: args.allow_long,
            pool: pool.build().context("cannot start that many --threads")?,
            is_stopped: Box::new(is_stopped),
        })
    }

    /// Calls `trial` with each of `points` and each index below `trials`, and gives a tally for
    /// each point. Work of more than an hour is refused, so give it all in one call.
    pub fn sweep<P: Sync, T: Tally>(
        &self,
        points: &[P],
        trials: u64,
        trial: impl Fn(&P, u64, &mut Random, &mut T) + Sync,
    ) -> anyhow::Result<Vec<T>> {
        let progress = Progress::new(self, trials.saturating_mul(points.len() as u64));
        let block_length = trials.div_ceil(BLOCKS).max(1);
        // Quick trials come in millions, and would spend their time reporting.
        let report_every = (block_length / 64).clamp(1, 256);
        let run_block = |job: usize| {
            let (block, point) = (job / points.len(), job % points.len());
            let first = block as u64 * block_length;
            let mut tally = T::default();
            for index in first..trials.min(first + block_length) {
                progress.may_go_on()?;
                let mut random = self.random(point, index);
                trial(&points[point], index, &mut random, &mut tally);
                // The first trials report one by one, in case trials are slow as well as many.
                let done = index + 1 - first;
                if done <= report_every {
                    progress.advance(1);
                } else if done.is_multiple_of(report_every) {
                    progress.advance(report_every);
                }
            }
            Ok(tally)
        };
        let jobs = (0..trials.div_ceil(block_length) as usize * points.len()).into_par_iter();
        let run_all = || jobs.map(run_block).collect::<anyhow::Result<Vec<T>>>();
        let mut tallies: Vec<T> = points.iter().map(|_| T::default()).collect();
        for (job, tally) in self.pool.install(run_all)?.into_iter().enumerate() {
            tallies[job % points.len()].merge(tally);
        }
        Ok(tallies)
    }

    fn random(&self, point: usize, trial: u64) -> Random {
        let key = [self.seed, point as u64, trial, 0].map(u64::to_le_bytes);
        Random::from_seed(bytemuck::cast(key))
    }
}

/// Shows a sweep's progress on a terminal, and says when it must stop.
struct Progress<'a> {
    runner: &'a Runner,
    bar: ProgressBar,
    total: u64,
    start: Instant,
    forecast: OnceLock<Duration>,
}

impl<'a> Progress<'a> {
    fn new(runner: &'a Runner, total: u64) -> Self {
        let style = ProgressStyle::with_template(TEMPLATE).expect("the template is valid");
        let bar = ProgressBar::new(total).with_style(style);
        Self {
            runner,
            bar: bar.with_finish(ProgressFinish::AndClear),
            total,
            start: Instant::now(),
            forecast: OnceLock::new(),
        }
    }

    fn advance(&self, trials: u64) {
        self.bar.inc(trials);
        if (self.runner.is_stopped)() {
            let _only_one_thread_speaks = io::stdout().lock();
            self.bar.finish_and_clear();
            let _ = writeln!(io::stderr(), "stopped before there was a result");
            std::process::exit(0);
        }
        let elapsed = self.start.elapsed();
        if elapsed >= ESTIMATE_AFTER {
            self.forecast
                .get_or_init(|| self.estimate_duration(elapsed));
        }
    }

    fn estimate_duration(&self, elapsed: Duration) -> Duration {
        // The other threads are each somewhere in a trial.
        let done = self.bar.position() + self.runner.pool.current_num_threads() as u64 - 1;
        let seconds = elapsed.as_secs_f64() * self.total as f64 / done as f64;
        let forecast = Duration::from_secs(seconds as u64);
        if self.runner.allow_long && forecast > TOO_LONG {
            let warn = || tracing::warn!("this will take about {}", HumanDuration(forecast));
            self.bar.suspend(warn);
        }
        forecast
    }

    fn may_go_on(&self) -> anyhow::Result<()> {
        match self.forecast.get() {
            Some(&forecast) if forecast > TOO_LONG && !self.runner.allow_long => Err(anyhow!(
                "this would take about {}; ask for less, or add --allow-long",
                HumanDuration(forecast)
            )),
            _ => Ok(()),
        }
    }
}
