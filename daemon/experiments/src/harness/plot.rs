//! Draws a figure as SVG.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::prelude::*;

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
const FONT: &str = "sans-serif";
const PIXELS: (u32, u32) = (760, 460);

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<&'a Axis, &'a Axis>>;
type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

impl Figure {
    pub fn to_svg(&self) -> Drawn<String> {
        let mut svg = String::new();
        self.draw(SVGBackend::with_string(&mut svg, PIXELS))?;
        Ok(svg)
    }

    fn draw(&self, backend: SVGBackend) -> Drawn {
        let page = backend.into_drawing_area();
        page.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&page)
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
            .x_desc(self.x.label)
            .y_desc(self.y.label)
            .draw()?;
        let mut colour = COLOURS.len() - 1;
        for series in &self.series {
            colour = (colour + usize::from(!series.shares_colour)) % COLOURS.len();
            draw_series(&mut chart, series, COLOURS[colour])?;
        }
        chart
            .configure_series_labels()
            .position(self.legend.clone())
            .label_font((FONT, 16))
            .background_style(WHITE.mix(0.85))
            .draw()?;
        page.present()
    }
}

fn draw_series<'a, 'b: 'a>(chart: &mut Chart<'a, 'b>, series: &Series, colour: RGBColor) -> Drawn {
    let (fill, stroke) = (colour.filled(), colour.stroke_width(2));
    chart.draw_series(series.points.iter().filter_map(|&(x, y)| {
        let (low, high) = y.interval?;
        Some(ErrorBar::new_vertical(x, low, y.value, high, fill, 6))
    }))?;
    let line = series.line.iter().copied().filter(|(_, y)| !y.is_nan());
    let entry = chart.draw_series(LineSeries::new(line, stroke))?;
    entry.label(&series.label);
    match series.line.is_empty() {
        true => entry.legend(move |(x, y)| Circle::new((x + 10, y), 3, fill)),
        false => entry.legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], stroke)),
    };
    Ok(())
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
