//! Divides a gapless run of one node's bursts.
//!
//! Where slots are no longer than bursts, any whole periods of a run fit equally well, so the
//! search cuts it anywhere. The bursts are counted off from where the run begins.

use std::ops::Range;

use crate::block::Measurement;
use crate::plan::Plan;

/// Appends the bursts in `measurements` to `out`. They must be of one code, earliest first.
///
/// `last_start` is that of the code's last detection, which places a run that began earlier.
pub(super) fn divide(
    plan: &Plan,
    measurements: &[Measurement],
    mut last_start: f64,
    out: &mut Vec<Measurement>,
) {
    // Take the CFO from the strongest path, which excludes IQ images.
    let Some(main) = measurements.iter().max_by(|a, b| a.snr.total_cmp(&b.snr)) else {
        return;
    };
    let on_carrier = |measurement: &&Measurement| {
        (measurement.geometry.omega - main.geometry.omega).abs() < plan.omega_of_cycles(0.5)
    };
    let first = out.len();
    out.extend(measurements.iter().filter(on_carrier));
    let end = out.len();

    let mut run_first = first;
    while run_first < end {
        let (mut extent, mut run_end) = (occupied(plan, &out[run_first]), run_first + 1);
        while run_end < end
            && occupied(plan, &out[run_end]).start < extent.end + plan.burst / 2.0 + plan.chip
        {
            let next = occupied(plan, &out[run_end]);
            extent = extent.start.min(next.start)..extent.end.max(next.end);
            run_end += 1;
        }
        let mut start = first_start(plan, &out[run_first..run_end], &extent, last_start);
        while start + plan.burst / 2.0 < extent.end {
            out.extend(burst_at(plan, &out[run_first..run_end], start));
            (last_start, start) = (start, start + plan.burst);
        }
        run_first = run_end;
    }
    out.drain(first..end);
}

fn occupied(plan: &Plan, measurement: &Measurement) -> Range<f64> {
    let at = |period: usize| measurement.geometry.start + period as f64 * plan.period;
    at(measurement.occupied.0)..at(measurement.occupied.1)
}

fn first_start(plan: &Plan, run: &[Measurement], extent: &Range<f64>, last_start: f64) -> f64 {
    let in_step_with =
        |start: f64| start + ((extent.start - start) / plan.burst).round() * plan.burst;
    if last_start > extent.start - 1.5 * plan.burst {
        return in_step_with(last_start);
    }
    // Bursts that differ in level were already split correctly, and agree on the boundaries.
    let mut whole = run
        .iter()
        .filter(|measurement| measurement.whole)
        .map(|measurement| in_step_with(measurement.geometry.start));
    let agreed = whole
        .next()
        .filter(|first| whole.all(|other| (other - first).abs() < plan.period / 2.0));
    agreed
        .filter(|_| run.iter().all(|measurement| measurement.whole))
        .unwrap_or(extent.start)
}

/// The measurement that covers most of a burst at `start`, moved there by whole periods.
fn burst_at(plan: &Plan, run: &[Measurement], start: f64) -> Option<Measurement> {
    let covered = |measurement: &Measurement| {
        let occupied = occupied(plan, measurement);
        (occupied.end.min(start + plan.burst) - occupied.start.max(start)).max(0.0)
    };
    let periods = |measurement: &Measurement| (covered(measurement) / plan.period).round();
    let mut best = *run.iter().max_by(|a, b| {
        periods(a)
            .total_cmp(&periods(b))
            .then(a.snr.total_cmp(&b.snr))
    })?;
    best.whole = 2.0 * run.iter().map(periods).sum::<f64>() > plan.repeats as f64;
    best.geometry.start += ((start - best.geometry.start) / plan.period).round() * plan.period;
    Some(best)
}
