//! Curves of shares with their intervals, as SVG and as text.

use std::ops::Range;
use std::path::Path;

use plotters::prelude::*;

use crate::Result;
use crate::share::Share;

/// Told apart with any kind of colour vision.
const COLOURS: [RGBColor; 4] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(230, 159, 0),
];
const FONT: &str = "sans-serif";

pub struct Curve {
    pub label: String,
    pub points: Vec<(f64, Share)>,
}

pub struct Plot {
    pub title: &'static str,
    pub x_label: &'static str,
    pub y_label: &'static str,
    pub x_range: Range<f64>,
    pub legend: SeriesLabelPosition,
    /// Whether to draw y = x.
    pub diagonal: bool,
    pub curves: Vec<Curve>,
}

impl Plot {
    /// Prints the points, and draws them into `folder`.
    pub fn publish(self, folder: &Path, name: &str) -> Result {
        for Curve { label, points } in &self.curves {
            println!("{}: {label}", self.title);
            points.iter().for_each(|(x, y)| println!("{x:10.3}  {y}"));
        }
        let path = folder.join(name);
        let written = std::fs::create_dir_all(folder).map_err(Into::into);
        let written = written.and_then(|()| self.draw(&path));
        written.map_err(|error| format!("cannot write {}: {error}", path.display()).into())
    }

    fn draw(self, path: &Path) -> Result {
        let page = SVGBackend::new(path, (760, 460)).into_drawing_area();
        page.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&page)
            .caption(self.title, (FONT, 22))
            .margin(16)
            .x_label_area_size(48)
            .y_label_area_size(56)
            .build_cartesian_2d(self.x_range, -0.02..1.02)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 16))
            .x_label_formatter(&|x| format!("{}", *x as f32))
            .x_desc(self.x_label)
            .y_desc(self.y_label)
            .draw()?;
        if self.diagonal {
            chart.draw_series(LineSeries::new([(0.0, 0.0), (1.0, 1.0)], BLACK))?;
        }
        for (Curve { label, points }, colour) in self.curves.into_iter().zip(COLOURS) {
            let stroke = colour.stroke_width(2);
            chart.draw_series(points.iter().map(|&(x, y)| {
                let (low, high) = y.interval();
                ErrorBar::new_vertical(x, low, y.value(), high, colour.filled(), 6)
            }))?;
            let line = points.iter().map(|&(x, y)| (x, y.value()));
            chart
                .draw_series(LineSeries::new(line, stroke))?
                .label(label)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], stroke));
        }
        chart
            .configure_series_labels()
            .position(self.legend)
            .label_font((FONT, 16))
            .background_style(WHITE.mix(0.85))
            .draw()?;
        Ok(page.present()?)
    }
}
