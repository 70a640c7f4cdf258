//! A link's history as JSON, CSV or a plot.

use std::ops::Range;

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use plotters::coord::Shift;
use plotters::prelude::*;
use rollcall_experiments::harness::{Drawn, FONT};
use serde::Deserialize;

pub use super::history::links::LinkHistory;
use super::history::links::{SPAN_S, Sample};

const HEIGHT_PIXELS: u32 = 300;
/// Keep-alives leave some seconds empty. A longer silence breaks the line.
const MAX_GAP_S: f64 = 10.0;
/// Each can be read on light and on dark.
const INK: RGBColor = RGBColor(0x70, 0x7e, 0x8e);
const LEVEL: RGBColor = RGBColor(0x00, 0x96, 0x88);
const DELIVERY: RGBColor = RGBColor(0xd9, 0x77, 0x06);
const TICK_STEPS_S: [f64; 11] = [
    5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 900.0, 1800.0, 3600.0, 10_800.0, 21_600.0,
];

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Request {
    format: Format,
    /// How far back to go.
    span_s: Option<u32>,
    pub frequency_hz: Option<f64>,
    /// Of a plot: its pixels across, and the time zone of its axis.
    width: Option<u16>,
    utc_offset_s: i32,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Json,
    Csv,
    Svg,
}

impl Request {
    pub fn answer(self, mut history: LinkHistory) -> Response {
        let since_s = history.unix_time_s - self.span_s.map_or(SPAN_S, f64::from).min(SPAN_S);
        history
            .samples
            .retain(|sample| (since_s..history.unix_time_s + 1.0).contains(&sample.unix_time_s));
        let (kind, text) = match self.format {
            Format::Json => return Json(history).into_response(),
            Format::Csv => ("text/csv", csv(&history.samples)),
            Format::Svg => ("image/svg+xml", self.plot(&history).map_err(Into::into)),
        };
        match text {
            Ok(text) => ([(CONTENT_TYPE, kind)], text).into_response(),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
        }
    }

    fn plot(self, history: &LinkHistory) -> Drawn<String> {
        let width = u32::from(self.width.unwrap_or(800).clamp(240, 4000));
        let mut svg = String::new();
        {
            let page =
                SVGBackend::with_string(&mut svg, (width, HEIGHT_PIXELS)).into_drawing_area();
            let (upper, lower) = page.split_vertically(HEIGHT_PIXELS * 11 / 20);
            let levels = history
                .samples
                .iter()
                .filter_map(|sample| sample.snr_db)
                .map(|db| db.clamp(-50.0, 150.0));
            let (low, high) = levels
                .clone()
                .reduce(f32::min)
                .zip(levels.reduce(f32::max))
                .unwrap_or((5.0, 35.0));
            let range_db = (low / 5.0 - 0.2).floor() * 5.0..(high / 5.0 + 0.2).ceil() * 5.0;
            self.panel(&upper, history, ("SNR, dB", range_db, LEVEL), |sample| {
                sample.snr_db
            })?;
            self.panel(
                &lower,
                history,
                ("delivered, %", 0.0..100.0, DELIVERY),
                |sample| Some(100.0 * sample.delivery_ratio?),
            )?;
            page.present()?;
        }
        Ok(svg)
    }

    fn panel(
        self,
        area: &DrawingArea<SVGBackend, Shift>,
        history: &LinkHistory,
        (title, range, colour): (&str, Range<f32>, RGBColor),
        value: impl Fn(&Sample) -> Option<f32>,
    ) -> Drawn {
        // The axis is in steps of the local clock, so that ticks fall on round times.
        let end_s = history.unix_time_s.clamp(0.0, 1e11);
        let start_s = history
            .samples
            .first()
            .map_or(end_s, |sample| sample.unix_time_s)
            .clamp(end_s - SPAN_S, end_s - 30.0);
        let ticks = f64::from(area.dim_in_pixel().0) / 90.0;
        let step_s = TICK_STEPS_S
            .into_iter()
            .find(|step_s| step_s * ticks >= end_s - start_s)
            .unwrap_or(SPAN_S / 2.0);
        let local_s = |unix_s: f64| (unix_s + f64::from(self.utc_offset_s)) as i64;
        let round =
            (local_s(start_s)..=local_s(end_s)).filter(|time_s| time_s % step_s as i64 == 0);
        let times = (local_s(start_s)..local_s(end_s) + 1).with_key_points(round.collect());
        let mut chart = ChartBuilder::on(area)
            .margin_top(8)
            .margin_right(28)
            .x_label_area_size(22)
            .y_label_area_size(52)
            .build_cartesian_2d(times, range)?;
        let clock = |time_s: &i64| {
            let of_day_s = time_s.rem_euclid(86_400);
            let text = format!(
                "{:02}:{:02}:{:02}",
                of_day_s / 3600,
                of_day_s / 60 % 60,
                of_day_s % 60
            );
            text[..if step_s < 60.0 { 8 } else { 5 }].into()
        };
        (chart
            .configure_mesh()
            .y_desc(title)
            .y_labels(5)
            .max_light_lines(0))
        .x_label_formatter(&clock)
        .y_label_formatter(&|value| format!("{value:.0}"))
        .label_style((FONT, 15, &INK))
        .axis_style(INK)
        .bold_line_style(INK.mix(0.25))
        .draw()?;
        let known = Vec::from_iter(
            history
                .samples
                .iter()
                .filter_map(|sample| Some((sample, value(sample)?))),
        );
        for run in known.chunk_by(|(a, _), (b, _)| {
            b.unix_time_s - a.unix_time_s <= f64::from(a.duration_s) + MAX_GAP_S
        }) {
            let points = run
                .iter()
                .map(|&(sample, value)| (local_s(sample.unix_time_s.clamp(start_s, end_s)), value));
            let dot = if run.len() == 1 { 2 } else { 0 };
            chart.draw_series(
                LineSeries::new(points, colour.filled().stroke_width(2)).point_size(dot),
            )?;
        }
        Ok(())
    }
}

fn csv(samples: &[Sample]) -> anyhow::Result<String> {
    let mut out = csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(Vec::new());
    out.write_record(["unix_time_s", "duration_s", "snr_db", "delivery_ratio"])?;
    samples
        .iter()
        .try_for_each(|sample| out.serialize(sample))?;
    Ok(String::from_utf8(out.into_inner()?)?)
}
