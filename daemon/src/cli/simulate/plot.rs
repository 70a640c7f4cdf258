//! A simulation's figure: its discovery curves, or its discovery time against the first key of a sweep.

use rollcall_experiments::harness::{Axis, Figure, Series};
use rollcall_experiments::simulation::{Curve, Point};

use super::results::{Finished, discovery_time, estimate, rising, title};
use super::sweep::{describe, plain};

const P_TRANSMIT: &str = "protocol.p_transmit";

pub fn figure(finished: &[Finished]) -> Figure {
    match finished {
        [(_, curve)] if !curve.curve.is_empty() => discovery_curve(curve),
        _ => discovery_times(finished),
    }
}

fn discovery_curve(curve: &Curve) -> Figure {
    /// More error bars would bury the line.
    const MAX_POINTS: usize = 40;
    let points = rising(curve);
    let series = |label: &str, shares: fn(&Point) -> [Option<f64>; 3]| {
        let point = |point: &Point| {
            let [value, low, high] = shares(point);
            (point.slots as f64, estimate(value, low, high))
        };
        Series::joined(
            label,
            points
                .iter()
                .step_by(points.len().div_ceil(MAX_POINTS))
                .map(point),
        )
    };
    Figure {
        name: "simulation",
        title: title(curve),
        x: Axis::linear("slots", 0.0..points.len() as f64),
        y: Axis::linear("share of the links found", 0.0..1.02),
        series: vec![
            series("measured, with its 95 % interval", |point| {
                [point.measured, point.low, point.high]
            }),
            series("the paper's receiver", |point| [point.paper, None, None]),
            series("rollcall's receiver, predicted", |point| {
                [point.rollcall, None, None]
            }),
        ],
    }
}

/// A line for each combination of the other keys. Values that are no numbers stand at 1, 2, 3 and so on.
fn discovery_times(finished: &[Finished]) -> Figure {
    let key = &finished[0].0.settings[0].0;
    let mut values = Vec::from_iter(finished.iter().map(|(point, _)| &point.settings[0].1));
    values.dedup();
    let are_numbers = values.iter().all(|value| value.is_number());
    let x_of = |value: &serde_json::Value| match are_numbers {
        true => value.as_f64().unwrap_or(0.0),
        false => 1.0 + values.iter().position(|other| *other == value).unwrap_or(0) as f64,
    };
    let times = finished
        .iter()
        .flat_map(|(_, curve)| [curve.discovery_s, curve.discovery_high_s]);
    let top_s = 1.1 * times.flatten().reduce(f64::max).unwrap_or(1.0);
    let mut xs = Vec::from_iter(values.iter().map(|value| x_of(value)));
    let mut series = Vec::new();
    for (first, its_curve) in finished
        .iter()
        .take_while(|(point, _)| point.settings[0].1 == *values[0])
    {
        let others = &first.settings[1..];
        let line = finished
            .iter()
            .filter(|(point, _)| point.settings[1..] == *others);
        let mut points = Vec::from_iter(
            line.map(|(point, curve)| (x_of(&point.settings[0].1), discovery_time(curve))),
        );
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let name = if others.is_empty() {
            "measured".into()
        } else {
            describe(others)
        };
        if key == P_TRANSMIT
            && are_numbers
            && let Some(best) = its_curve.paper_best_p_transmit
        {
            series.push(Series::joined(
                format!("{name}: {:.0} neighbors", its_curve.neighbors),
                points,
            ));
            series.push(Series::marker(
                format!("the paper's best p_transmit there: {best:.2}"),
                best,
                0.0..top_s,
            ));
            xs.push(best);
        } else {
            series.push(Series::joined(name, points));
        }
    }
    let (lowest, highest) = (
        xs.iter().copied().fold(f64::MAX, f64::min),
        xs.iter().copied().fold(f64::MIN, f64::max),
    );
    let margin = if highest > lowest {
        0.04 * (highest - lowest)
    } else {
        1.0
    };
    let label = match are_numbers {
        true => key.clone(),
        false => format!(
            "{key}: {}",
            Vec::from_iter(
                (1..)
                    .zip(&values)
                    .map(|(x, value)| format!("{x} is {}", plain(value)))
            )
            .join(", ")
        ),
    };
    Figure {
        name: "simulation",
        title: "The time in which nine links in ten are found".into(),
        x: Axis::linear(label, lowest - margin..highest + margin),
        y: Axis::linear("seconds", 0.0..top_s),
        series,
    }
}
