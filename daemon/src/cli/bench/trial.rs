//! Times the real pipeline on simulated air, in a few seconds whatever the profile.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use rustix::time::{ClockId, clock_gettime};
use serde::Serialize;
use tokio::time::timeout_at;

use super::band::{Band, Loop};
use crate::config::ReceiverSettings;
use crate::pipeline::Pipeline;
use crate::pipeline::recorder::Tap;
use crate::source::StreamInfo;
use crate::status::counters::{Counters, Stage, StageStats};

const SIMULATING: Duration = Duration::from_millis(700);
const FEEDING: Duration = Duration::from_millis(1200);
/// For the blocks that are still in the pipeline when the feeding ends.
const DRAINING: Duration = Duration::from_millis(1000);
/// For a whole trial, whose steps can overrun by a block or by setting up.
const TRIAL: Duration = Duration::from_millis(4000);

/// How the receiver did on one band.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Trial {
    /// Seconds of signal in a second.
    pub speed: f64,
    /// No block was finished, so `speed` is only what the pipeline took in.
    pub is_upper_bound: bool,
    /// Processor seconds for a second of signal.
    pub cores: Option<f64>,
    /// The stage that had the least time to spare.
    pub slowest_stage: Stage,
}

/// A band is `None` if it could not be timed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trials {
    pub empty: Option<Trial>,
    pub busy: Option<Trial>,
}

/// Times both bands. Threads may be left at work on a block, so the process should end soon after.
pub fn measure(settings: &ReceiverSettings, info: StreamInfo) -> anyhow::Result<Trials> {
    let (empty, is_idle) = try_in_time(Band::Empty, settings, info)?;
    // What is still running would be charged to the next trial.
    let busy = match is_idle {
        true => try_in_time(Band::Busy, settings, info)?.0,
        false => None,
    };
    Ok(Trials { empty, busy })
}

/// Also tells whether all the trial's threads have ended.
fn try_in_time(
    band: Band,
    settings: &ReceiverSettings,
    info: StreamInfo,
) -> anyhow::Result<(Option<Trial>, bool)> {
    let deadline = Instant::now() + TRIAL;
    let (announce, outcome) = crossbeam_channel::bounded(1);
    let (settings, counters) = (settings.clone(), Arc::<Counters>::default());
    // Every thread of the trial holds the counters.
    let holders = Arc::downgrade(&counters);
    thread::Builder::new()
        .spawn(move || announce.send(try_band(band, settings, info, &counters)))
        .context("cannot start a thread")?;
    let trial = outcome.recv_deadline(deadline).unwrap_or(Ok(None))?;
    while holders.strong_count() > 0 && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(5));
    }
    Ok((trial, holders.strong_count() == 0))
}

fn try_band(
    band: Band,
    settings: ReceiverSettings,
    info: StreamInfo,
    counters: &Arc<Counters>,
) -> anyhow::Result<Option<Trial>> {
    let air = Loop::simulate(band, &settings.profile, info, Instant::now() + SIMULATING);
    let Some(air) = air.context("cannot simulate this profile")? else {
        return Ok(None);
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .context("cannot start a timer")?;
    let pipeline = Pipeline::start(Box::new(air), settings, counters, Tap::default(), None)?;
    Ok(Some(runtime.block_on(time(pipeline, counters))))
}

async fn time(mut pipeline: Pipeline, counters: &Counters) -> Trial {
    let (start, processor_start_s) = (tokio::time::Instant::now(), processor_s());
    let mut latest = None;
    for deadline in [start + FEEDING, start + FEEDING + DRAINING] {
        while let Ok(Some(entry)) = timeout_at(deadline, pipeline.next_report()).await {
            let signal_s = entry.item.span_s.end;
            let speed = signal_s / start.elapsed().as_secs_f64();
            latest = Some((speed, (processor_s() - processor_start_s) / signal_s));
            pipeline.recycle(entry.item);
            if deadline.elapsed() > Duration::ZERO {
                break;
            }
        }
        pipeline.stop();
    }
    let intake = counters.time_s() / start.elapsed().as_secs_f64();
    Trial {
        speed: latest.map_or(intake, |(speed, _)| speed),
        is_upper_bound: latest.is_none(),
        cores: latest.map(|(_, cores)| cores),
        slowest_stage: slowest(&counters.read().stages),
    }
}

/// The first stage that never finished a block, or else the one whose threads were busiest.
fn slowest(stages: &[StageStats]) -> Stage {
    let stuck = stages.iter().find(|stats| stats.busy.is_zero());
    // The stages after sync share their threads.
    let pooled: Duration = (stages.iter().skip(1))
        .map(|stats| stats.busy / stats.threads as u32)
        .sum();
    let behind = stages
        .iter()
        .filter(|stats| (stats.stage == Stage::Sync) == (stages[0].busy >= pooled));
    let busiest = behind.max_by_key(|stats| stats.busy);
    stuck.or(busiest).map_or(Stage::Sync, |stats| stats.stage)
}

fn processor_s() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}
