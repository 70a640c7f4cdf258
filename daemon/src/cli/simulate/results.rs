//! The points of a simulation as a table, JSON or CSV.

use rollcall_experiments::harness::{Cell, Estimate, Table};
use rollcall_experiments::simulation::{Curve, Point};
use serde::Serialize;
use serde_json::{Map, Value};

use super::sweep::{SweepPoint, plain};
use crate::cli::text::count;

/// A curve's table has about this many rows.
const ROWS: usize = 20;

pub type Finished<'a> = (&'a SweepPoint, Curve);

pub fn json(point: &SweepPoint, curve: &Curve) -> String {
    #[derive(Serialize)]
    struct Line<'a> {
        settings: Map<String, Value>,
        #[serde(flatten)]
        curve: &'a Curve,
    }
    let settings = point.settings_object();
    serde_json::to_string(&Line { settings, curve }).expect("all its keys are text")
}

pub fn csv(point: &SweepPoint, curve: &Curve, has_header: bool) -> anyhow::Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    if has_header {
        let columns = [
            "trials", "links", "phantoms", "slots", "time_s", "measured", "low", "high", "paper",
            "rollcall",
        ];
        writer.write_record(
            point
                .settings
                .iter()
                .map(|(key, _)| key.as_str())
                .chain(columns),
        )?;
    }
    let settings = Vec::from_iter(point.settings.iter().map(|(_, value)| plain(value)));
    for &Point {
        slots,
        measured,
        low,
        high,
        paper,
        rollcall,
    } in &curve.curve
    {
        let time_s = (slots as f64 * curve.slot_s * 1e9).round() / 1e9;
        let totals = (curve.trials, curve.links, curve.phantoms);
        writer.serialize((
            &settings,
            totals,
            slots,
            time_s,
            [measured, low, high, paper, rollcall],
        ))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?.trim_end().into())
}

/// Unknown values become NaN.
pub fn estimate(value: Option<f64>, low: Option<f64>, high: Option<f64>) -> Estimate {
    Estimate {
        value: value.unwrap_or(f64::NAN),
        interval: low.zip(high),
    }
}

pub fn discovery_time(curve: &Curve) -> Estimate {
    estimate(
        curve.discovery_s,
        curve.discovery_low_s,
        curve.discovery_high_s,
    )
}

pub fn title(curve: &Curve) -> String {
    format!(
        "{} of {:.0} links, with p = {:.3}",
        count(curve.trials, "trial"),
        curve.links,
        curve.p_transmit
    )
}

/// The curve up to where it has all but stopped rising.
pub fn rising(curve: &Curve) -> &[Point] {
    let last = curve
        .curve
        .last()
        .and_then(|point| point.measured)
        .unwrap_or(0.0);
    let is_rising = |point: &Point| point.measured.is_some_and(|share| share < 0.998 * last);
    &curve.curve[..(curve.curve.partition_point(is_rising) + 1)
        .max(ROWS)
        .min(curve.curve.len())]
}

pub fn table(finished: &[Finished]) -> String {
    let table = match finished {
        [(_, curve)] if !curve.curve.is_empty() => curve_table(curve),
        _ => sweep_table(finished),
    };
    format!(
        "{table}\n\nIn brackets: 95 % confidence intervals, over the trials. A dash is not known, or not reached."
    )
}

fn number(value: Option<f64>) -> Cell {
    Cell::Number(estimate(value, None, None))
}

fn curve_table(curve: &Curve) -> Table {
    let shown = rising(curve);
    let step = shown.len().div_ceil(ROWS);
    let points = shown
        .iter()
        .skip(step - 1)
        .step_by(step)
        .filter(|point| point.slots < curve.curve.len() as u64);
    let row = |point: &Point| {
        vec![
            Cell::Text(point.slots.to_string()),
            number(Some(point.slots as f64 * curve.slot_s)),
            Cell::Number(estimate(point.measured, point.low, point.high)),
            number(point.paper),
            number(point.rollcall),
        ]
    };
    Table {
        name: "curve".into(),
        title: format!(
            "The share of the links found: {}, and {}",
            title(curve),
            count(curve.phantoms, "phantom")
        ),
        columns: ["slots", "seconds", "measured", "paper", "rollcall"]
            .map(String::from)
            .into(),
        rows: points.chain(curve.curve.last()).map(row).collect(),
    }
}

fn sweep_table(finished: &[Finished]) -> Table {
    let keys = finished[0].0.settings.iter().map(|(key, _)| key.as_str());
    let columns = [
        "links",
        "neighbors",
        "phantoms",
        "measured",
        "paper",
        "rollcall",
        "paper's best p",
    ];
    let row = |(point, curve): &Finished| {
        let settings = point
            .settings
            .iter()
            .map(|(_, value)| Cell::Text(plain(value)));
        let figures = [
            Cell::Text(format!("{:.0}", curve.links)),
            Cell::Text(format!("{:.1}", curve.neighbors)),
            Cell::Text(curve.phantoms.to_string()),
            Cell::Number(discovery_time(curve)),
            number(curve.paper_discovery_s),
            number(curve.rollcall_discovery_s),
            number(curve.paper_best_p_transmit),
        ];
        settings.chain(figures).collect()
    };
    Table {
        name: "sweep".into(),
        title: format!(
            "The seconds in which nine links in ten are found, over {}",
            count(finished[0].1.trials, "trial")
        ),
        columns: keys.chain(columns).map(String::from).collect(),
        rows: finished.iter().map(row).collect(),
    }
}
