//! `rollcall curve`: the discovery curve that nodes' logs show, beside what theory predicts.

pub mod log;
mod receivers;
pub mod trials;

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, anyhow, ensure};
use clap::Args;
use rollcall_experiments::harness::{Axis, Estimate, Figure, Series};
use rollcall_files::atomic;
use rollcall_protocol::analysis::Multipacket;
use serde_json::json;

use self::receivers::Receivers;
use self::trials::Trials;
use super::flags::parse_svg_path;
use super::plan::ChannelArgs;
use super::text::{count, megahertz};
use super::{logs, print};
use crate::cli::flags::SetArgs;
use crate::process::failure::Failure;
use rollcall_files::units;

/// The curve is given at about this many times.
const POINTS: u64 = 20;

#[derive(Debug, Args)]
pub struct CurveArgs {
    /// What `run --json`, `testbed --json` or `watch --json` wrote, for one node or many
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,
    /// The nodes' TOML file, whose profile the model of our own receiver needs [default: the default profile]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    set: SetArgs,
    /// Take only the rounds on this frequency, such as 868.1MHz
    #[arg(long, value_name = "HZ", value_parser = units::frequency)]
    frequency: Option<f64>,
    /// Draw the curves, as SVG
    #[arg(long, value_name = "FILE.svg", value_parser = parse_svg_path)]
    plot: Option<PathBuf>,
    /// Write one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "The paper's channel")]
    channel: ChannelArgs,
}

struct Point {
    slots: u64,
    measured: Estimate,
    paper: f64,
    rollcall: f64,
}

pub fn curve(args: &CurveArgs) -> Result<(), Failure> {
    let config = args
        .set
        .load(args.config.as_deref())
        .map_err(Failure::BadCall)?;
    let trials = read(&args.logs, args.frequency).map_err(Failure::BadCall)?;
    let (neighbors, p_transmit) = (trials.neighbors(), trials.p_transmit());
    if (trials.slot_s() / config.air.slot_s() - 1.0).abs() > 1e-6 {
        tracing::warn!(
            "the logs are of another profile than the model's; give --config the nodes' file"
        );
    }
    let paper = args.channel.network(neighbors).map_err(Failure::BadCall)?;
    let ours = Multipacket::new(config.protocol_air(), neighbors);
    let step = trials.last_discovery().div_ceil(POINTS).max(1);
    let point = |slots: u64| Point {
        slots,
        measured: trials.found_within(slots),
        paper: paper.discovered_fraction(p_transmit, slots),
        rollcall: ours.discovered_fraction(p_transmit, slots),
    };
    let points = Vec::from_iter((0..=POINTS).map(|index| point(index.saturating_mul(step))));
    let title = format!(
        "{} of {}, with {} each and p = {}",
        count(trials.count() as u64, "trial"),
        count(trials.receivers() as u64, "receiver"),
        count(neighbors.into(), "neighbor"),
        (p_transmit * 1e3).round() / 1e3,
    );
    if let Some(path) = &args.plot {
        atomic::replace(
            path,
            &figure(&title, &points)
                .to_svg()
                .context("cannot draw the curves")?,
        )?;
    }
    if !args.json {
        return print(table(&title, trials.slot_s(), &points));
    }
    let points = Vec::from_iter(points.iter().map(|point| {
        let (low, high) = point.measured.interval.unzip();
        json!({
            "slots": point.slots, "measured": point.measured.value, "low": low, "high": high,
            "paper": point.paper, "rollcall": point.rollcall,
        })
    }));
    print(json!({
        "trials": trials.count(), "receivers": trials.receivers(), "neighbors": neighbors,
        "p_transmit": p_transmit, "slot_s": trials.slot_s(), "curve": points,
    }))
}

fn read(logs: &[PathBuf], frequency_hz: Option<f64>) -> anyhow::Result<Trials> {
    let (mut receivers, mut has_events) = (Receivers::default(), false);
    for path in logs {
        let log = log::read(logs::open(path)?).with_context(|| format!("cannot read {path:?}"))?;
        has_events |= log.has_events;
        if let Some(name) = &log.shared_name {
            return Err(receivers::shared_in(path, name));
        }
        if let Some(first) = log.first_unreadable {
            tracing::warn!(
                "{path:?} has {} left out, the first being line {first}",
                count(log.unreadable, "unreadable line")
            );
        }
        receivers.add(log.rounds, path)?;
    }
    let mut rounds = receivers.into_rounds();
    ensure!(
        has_events,
        "the logs have no events; give what --json wrote, as UTF-8, plain or packed with gzip or zstd"
    );
    rounds.retain(|round| frequency_hz.is_none_or(|hz| round.frequency_hz == Some(hz)));
    let frequencies = BTreeSet::from_iter(
        rounds
            .iter()
            .filter_map(|round| round.frequency_hz.map(megahertz)),
    );
    ensure!(
        frequencies.len() < 2,
        "the logs have rounds on {}; choose one with --frequency",
        Vec::from_iter(frequencies).join(", ")
    );
    Trials::of(rounds).ok_or_else(|| {
        anyhow!("the logs have no whole round that began afresh and found somebody; log with --json, and set fresh_rounds = true under [protocol]")
    })
}

fn table(title: &str, slot_s: f64, points: &[Point]) -> String {
    let row = |point: &Point| {
        let interval =
            (point.measured.interval).map(|(low, high)| format!("{low:.3} to {high:.3}"));
        format!(
            "{:>7}  {:>8.3}  {:>8.3}  {:>14}  {:>6.3}  {:>8.3}",
            point.slots,
            point.slots as f64 * slot_s,
            point.measured.value,
            interval.unwrap_or_default(),
            point.paper,
            point.rollcall,
        )
    };
    let rows = Vec::from_iter(points.iter().map(row)).join("\n");
    format!(
        "The share of the neighbors found: {title}\n\n  slots   seconds  measured   95 % interval   paper  rollcall\n{rows}"
    )
}

fn figure(title: &str, points: &[Point]) -> Figure {
    let series = |label: &str, value: fn(&Point) -> Estimate| {
        Series::joined(
            label,
            points
                .iter()
                .map(|point| (point.slots as f64, value(point))),
        )
    };
    Figure {
        name: "discovery",
        title: title.into(),
        x: Axis::linear(
            "slots since the round began",
            0.0..points.last().map_or(1.0, |last| last.slots as f64),
        ),
        y: Axis::linear("share of the neighbors found", 0.0..1.02),
        series: vec![
            series("measured, with its 95 % interval", |point| point.measured),
            series("the paper's receiver", |point| point.paper.into()),
            series("rollcall's receiver, modelled", |point| {
                point.rollcall.into()
            }),
        ],
    }
}
