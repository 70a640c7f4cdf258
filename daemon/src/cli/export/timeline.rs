//! `--plot`: who sent when, how strongly, and who collided, as SVG. Neither memory nor the picture grows with the recording.

use std::collections::BTreeMap;
use std::ops::Range;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use rollcall_dsp::{Detection, Report};
use rollcall_experiments::harness::{Drawn, FONT};

use crate::cli::text::count;
use crate::process::failure::printable;
use crate::status::event::Gap;

/// Beyond this many marks, those that are close in time are merged.
const MAX_MARKS: usize = 10_000;
const WIDTH_PIXELS: u32 = 1100;
const ROW_PIXELS: u32 = 30;
/// A mark's height shows its SNR, up to this.
const TALLEST_DB: f64 = 60.0;
/// For the title, the time axis and the key.
const FRAME_PIXELS: u32 = 144;
const BURST_COLOUR: RGBColor = RGBColor(0, 114, 178);
const GAP_COLOUR: RGBColor = RGBColor(213, 94, 0);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Row {
    Node(u32),
    Gaps,
}

/// What starts in one row and column.
#[derive(Clone)]
struct Mark {
    /// From the first start to the last end.
    time_s: Range<f64>,
    /// The highest.
    snr_db: f64,
    has_collided: bool,
}

pub struct Timeline {
    burst_s: f64,
    span_s: Option<Range<f64>>,
    counts: BTreeMap<Row, u64>,
    marks: BTreeMap<(Row, u64), Mark>,
    column_s: f64,
    /// The bursts that a later report's may still overlap.
    recent: Vec<Detection>,
}

impl Timeline {
    pub fn new(burst_s: f64) -> Self {
        Self {
            burst_s,
            span_s: None,
            counts: BTreeMap::new(),
            marks: BTreeMap::new(),
            column_s: burst_s,
            recent: Vec::new(),
        }
    }

    pub fn add(&mut self, gaps: &[Gap], report: &Report) {
        let span_s = self.span_s.get_or_insert(report.span_s.clone());
        span_s.end = span_s.end.max(report.span_s.end);
        for gap in gaps {
            self.mark(
                Row::Gaps,
                gap.time_s..gap.time_s + gap.duration_s,
                TALLEST_DB,
            );
        }
        for burst in &report.detections {
            let time_s = burst.time_s..burst.time_s + self.burst_s;
            self.mark(Row::Node(burst.node), time_s, burst.snr_db);
            // Bursts that only touch, as in back-to-back slots, have not collided.
            self.recent
                .retain(|earlier| burst.time_s - earlier.time_s < 0.99 * self.burst_s);
            self.recent.push(*burst);
            for collided in self.recent.iter().filter(|_| self.recent.len() > 1) {
                let place = (
                    Row::Node(collided.node),
                    (collided.time_s / self.column_s) as u64,
                );
                self.marks
                    .entry(place)
                    .and_modify(|mark| mark.has_collided = true);
            }
        }
    }

    fn mark(&mut self, row: Row, time_s: Range<f64>, snr_db: f64) {
        *self.counts.entry(row).or_default() += 1;
        self.merge(
            row,
            Mark {
                time_s,
                snr_db,
                has_collided: false,
            },
        );
        while self.marks.len() > MAX_MARKS + self.counts.len() {
            self.column_s *= 2.0;
            for ((row, _), mark) in std::mem::take(&mut self.marks) {
                self.merge(row, mark);
            }
        }
    }

    fn merge(&mut self, row: Row, new: Mark) {
        let column = (new.time_s.start / self.column_s) as u64;
        let mark = self.marks.entry((row, column)).or_insert(new.clone());
        mark.time_s = mark.time_s.start.min(new.time_s.start)..mark.time_s.end.max(new.time_s.end);
        mark.snr_db = mark.snr_db.max(new.snr_db);
        mark.has_collided |= new.has_collided;
    }

    pub fn to_svg(&self, title: &str) -> Drawn<String> {
        let mut svg = String::new();
        let height = FRAME_PIXELS + ROW_PIXELS * self.counts.len().max(1) as u32;
        self.draw(
            SVGBackend::with_string(&mut svg, (WIDTH_PIXELS, height)),
            title,
        )?;
        Ok(svg)
    }

    fn draw(&self, backend: SVGBackend, title: &str) -> Drawn {
        let page = backend.into_drawing_area();
        page.fill(&WHITE)?;
        let Range { start, end } = self.span_s.clone().unwrap_or_default();
        // Far from 0, a burst's length may be lost in rounding, and an axis needs some length.
        let end = end.max(start + self.burst_s).max(start * (1.0 + 1e-9));
        let mut chart = ChartBuilder::on(&page)
            // Plotters escapes markup, but not the characters that XML forbids.
            .caption(printable(title), (FONT, 22))
            .margin(16)
            .margin_right(190)
            .margin_bottom(40)
            .x_label_area_size(52)
            .y_label_area_size(84)
            .build_cartesian_2d(start..end, self.counts.len().max(1) as f64..0.0)?;
        chart
            .configure_mesh()
            .disable_y_mesh()
            .y_labels(0)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 16))
            .x_desc(self.axis_label())
            .draw()?;
        let write = |text: &str, (x, y): (i32, i32), side| {
            let style = TextStyle::from((FONT, 16)).pos(Pos::new(side, VPos::Center));
            let margin = if matches!(side, HPos::Left) { 8 } else { -8 };
            page.draw_text(text, &style, (x + margin, y))
        };
        for (index, (&row, &total)) in self.counts.iter().enumerate() {
            let at =
                |time_s: f64| chart.backend_coord(&(time_s.clamp(start, end), index as f64 + 0.5));
            let (name, unit, colour) = match row {
                Row::Node(node) => (format!("node {node}"), "burst", BURST_COLOUR),
                Row::Gaps => ("unheard".into(), "gap", GAP_COLOUR),
            };
            write(&name, at(start), HPos::Right)?;
            let marks = self
                .marks
                .range((row, 0)..=(row, u64::MAX))
                .map(|(_, mark)| mark);
            let highest_db = marks.clone().map(|mark| mark.snr_db).fold(0.0, f64::max);
            let level = (row != Row::Gaps).then(|| format!(", to {highest_db:.0} dB"));
            write(
                &(count(total, unit) + &level.unwrap_or_default()),
                at(end),
                HPos::Left,
            )?;
            for mark in marks {
                let ((left, y), (right, _)) = (at(mark.time_s.start), at(mark.time_s.end));
                let (right, foot) = (right.max(left + 1), y + ROW_PIXELS as i32 / 4);
                let height =
                    (mark.snr_db / TALLEST_DB).clamp(0.1, 1.0) * 0.7 * f64::from(ROW_PIXELS);
                page.draw(&Rectangle::new(
                    [(left, foot - height as i32), (right, foot)],
                    colour.filled(),
                ))?;
                if mark.has_collided {
                    page.draw(&Rectangle::new(
                        [(left, foot + 2), (right, foot + 5)],
                        BLACK.filled(),
                    ))?;
                }
            }
        }
        let key = format!(
            "Height is SNR, from 0 to {TALLEST_DB} dB. A black foot marks a burst that overlaps another."
        );
        write(&key, (92, page.dim_in_pixel().1 as i32 - 20), HPos::Left)?;
        if self.counts.is_empty() {
            let place = chart.backend_coord(&(start, 0.5));
            write("no burst was found", place, HPos::Left)?;
        }
        page.present()
    }

    fn axis_label(&self) -> String {
        match self.column_s > self.burst_s {
            true => format!(
                "time (s); one mark joins the bursts of up to {:.3} s",
                self.column_s
            ),
            false => "time (s)".into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_recording_gives_a_small_picture_that_keeps_every_burst_and_every_long_silence() {
        let mut timeline = Timeline::new(0.004);
        timeline.span_s = Some(0.0..4000.0);
        let starts = (0..100_000).map(|slot| (slot % 32, f64::from(slot) * 0.04));
        let bursts = starts.filter(|(_, start_s)| !(1000.0..2000.0).contains(start_s));
        for (node, start_s) in bursts.clone() {
            timeline.mark(Row::Node(node), start_s..start_s + 0.004, 20.0);
        }
        for (node, start_s) in bursts {
            let column = (start_s / timeline.column_s) as u64;
            assert!(
                timeline.marks[&(Row::Node(node), column)]
                    .time_s
                    .contains(&start_s)
            );
        }
        assert!(
            !timeline
                .marks
                .values()
                .any(|mark| mark.time_s.contains(&1500.0))
        );
        let svg = timeline.to_svg("long").unwrap();
        assert!(svg.contains("one mark joins") && svg.len() < 1_200_000);
    }
}
