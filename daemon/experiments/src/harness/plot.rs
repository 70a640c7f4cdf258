//! Draws a figure as SVG. Series differ in dashes and marks as well as in colour, and the legend lies
//! under the chart.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::figure::{Axis, Figure, Series};

/// Told apart with any kind of colour vision.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(230, 159, 0),
    RGBColor(0, 0, 0),
];
pub const FONT: &str = "sans-serif";
const PIXELS: (u32, u32) = (760, 460);
/// For each colour, the pixels of a dash and of the space after it.
const DASHES: [Option<(u32, u32)>; 7] = [
    None,
    Some((9, 5)),
    Some((2, 4)),
    Some((18, 5)),
    Some((5, 9)),
    Some((4, 2)),
    Some((2, 9)),
];
/// For each colour, the corners of its mark.
const MARKS: [&[(i32, i32)]; 7] = [
    &[
        (-4, -2),
        (-2, -4),
        (2, -4),
        (4, -2),
        (4, 2),
        (2, 4),
        (-2, 4),
        (-4, 2),
    ],
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -6), (5, 4), (-5, 4)],
    &[(0, -6), (5, 0), (0, 6), (-5, 0)],
    &[(0, 6), (5, -4), (-5, -4)],
    &[(-5, -5), (5, 5), (5, -5), (-5, 5)],
    &[(6, 0), (-4, 5), (-4, -5)],
];
/// More points than this would bury their line, so only some get a mark.
const MAX_MARKS: usize = 24;
const LEGEND_ROW_PIXELS: u32 = 22;
const SAMPLE_PIXELS: i32 = 44;
/// Labels up to this many characters stand in two columns.
const SHORT_LABEL: usize = 32;

type Page<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

impl Figure {
    pub fn to_svg(&self) -> Drawn<String> {
        let mut svg = String::new();
        let rows = self.series.len().div_ceil(self.legend_columns()) as u32;
        let size = (PIXELS.0, PIXELS.1 + rows * LEGEND_ROW_PIXELS + 8);
        self.draw(SVGBackend::with_string(&mut svg, size))?;
        Ok(svg)
    }

    fn legend_columns(&self) -> usize {
        let is_short = |series: &Series| series.label.chars().count() <= SHORT_LABEL;
        if self.series.iter().all(is_short) {
            2
        } else {
            1
        }
    }

    fn draw(&self, backend: SVGBackend) -> Drawn {
        let page = backend.into_drawing_area();
        page.fill(&WHITE)?;
        let (above, _) = page.split_vertically(PIXELS.1);
        let mut chart = ChartBuilder::on(&above)
            .caption(&self.title, (FONT, 22))
            .margin(16)
            .margin_right(28)
            .x_label_area_size(48)
            .y_label_area_size(68)
            .build_cartesian_2d(&self.x, &self.y)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 16))
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .x_desc(&self.x.label)
            .y_desc(&self.y.label)
            .draw()?;
        let (mut look, columns) = (COLOURS.len() - 1, self.legend_columns());
        for (index, series) in self.series.iter().enumerate() {
            look = (look + usize::from(!series.shares_colour)) % COLOURS.len();
            let colour = COLOURS[look].filled();
            chart.draw_series(series.points.iter().filter_map(|&(x, y)| {
                let (low, high) = y.interval?;
                Some(ErrorBar::new_vertical(x, low, y.value, high, colour, 6))
            }))?;
            let place = |(x, y): (f64, f64)| (!y.is_nan()).then(|| chart.backend_coord(&(x, y)));
            let line = series.line.iter().copied().filter_map(place).collect();
            // A formula's marks would pass for the measurements that check it.
            let is_checked = self
                .series
                .get(index + 1)
                .is_some_and(|next| next.shares_colour && !next.points.is_empty());
            let stride = series.points.len().div_ceil(MAX_MARKS).max(1);
            let points = series.points.iter().step_by(stride).filter(|_| !is_checked);
            draw_series(
                &page,
                look,
                line,
                points.filter_map(|&(x, y)| place((x, y.value))),
            )?;

            let left = 84 + (index % columns) as i32 * 335;
            let y = (PIXELS.1 + (index / columns) as u32 * LEGEND_ROW_PIXELS + 6) as i32;
            let ends = [(left, y), (left + SAMPLE_PIXELS, y)].into_iter();
            let sample = ends.filter(|_| !series.line.is_empty()).collect();
            draw_series(
                &page,
                look,
                sample,
                (!is_checked && !series.points.is_empty()).then_some((left + SAMPLE_PIXELS / 2, y)),
            )?;
            let style = TextStyle::from((FONT, 16)).pos(Pos::new(HPos::Left, VPos::Center));
            page.draw_text(&series.label, &style, (left + SAMPLE_PIXELS + 8, y))?;
        }
        page.present()
    }
}

fn draw_series(
    page: &Page,
    look: usize,
    line: Vec<(i32, i32)>,
    marks: impl IntoIterator<Item = (i32, i32)>,
) -> Drawn {
    let stroke = COLOURS[look].stroke_width(2);
    match DASHES[look] {
        Some((dash, space)) => page.draw(&DashedPathElement::new(line, dash, space, stroke))?,
        None => page.draw(&PathElement::new(line, stroke))?,
    }
    marks.into_iter().try_for_each(|(x, y)| {
        let corners = Vec::from_iter(
            MARKS[look]
                .iter()
                .map(|(right, down)| (x + right, y + down)),
        );
        page.draw(&Polygon::new(corners, COLOURS[look].filled()))
    })
}

fn tick(value: &f64) -> String {
    match value.abs() {
        size if size < 1e-14 => "0".into(),
        size if size < 0.999e-3 => format!("{:e}", *value as f32),
        _ => format!("{}", *value as f32),
    }
}

/// Plotters has a type for each kind of axis. This lets a figure choose at run time.
impl Ranged for &Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let place = |value: f64| match self.is_logarithmic {
            true => value.max(f64::MIN_POSITIVE).ln(),
            false => value,
        };
        let (start, end) = (place(self.range.start), place(self.range.end));
        let part = ((place(*value) - start) / (end - start)).clamp(0.0, 1.0);
        first + (part * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if !self.is_logarithmic {
            return plotters::coord::types::RangedCoordf64::from(self.range()).key_points(hint);
        }
        let Range { start, end } = self.range;
        let decades = (start.log10() - 1e-9).ceil() as i32..=(end.log10() + 1e-9).floor() as i32;
        let ticks = decades.map(|decade| 10_f64.powi(decade));
        ticks.take(hint.max_num_points()).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}
