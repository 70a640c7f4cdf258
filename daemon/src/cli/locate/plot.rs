//! The gateways and the senders' tracks, as SVG.

use std::collections::BTreeMap;

use plotters::prelude::*;
use rollcall_experiments::harness::{Drawn, FONT};
use rollcall_locate::Fix;

use super::places::Places;

/// A longer track is thinned.
const MAX_POINTS: usize = 1000;
const PLOT_PIXELS: u32 = 720;
const AXIS_PIXELS: u32 = 64;

#[derive(Default)]
struct Track {
    points: Vec<Fix>,
    count: u64,
    /// One fix in two to this power is kept.
    thinnings: u32,
}

#[derive(Default)]
pub struct Tracks(BTreeMap<u32, Track>);

impl Tracks {
    pub fn add(&mut self, fix: Fix) {
        let track = self.0.entry(fix.node).or_default();
        if track.points.len() == MAX_POINTS {
            track.points = track.points.iter().copied().step_by(2).collect();
            track.thinnings += 1;
        }
        if track.count.trailing_zeros() >= track.thinnings {
            track.points.push(fix);
        }
        track.count += 1;
    }

    pub fn to_svg(&self, places: &Places) -> Drawn<String> {
        let gateways = places
            .gateways
            .iter()
            .map(|(name, place)| (name.clone(), place));
        let senders = places
            .senders
            .iter()
            .map(|(id, place)| (format!("{id}, known"), place));
        let known = Vec::from_iter(
            gateways
                .chain(senders)
                .map(|(name, place)| (name, (place[0], place[1]))),
        );
        let fixes = self
            .0
            .values()
            .flat_map(|track| &track.points)
            .map(|fix| (fix.x_m, fix.y_m));
        let (x_m, y_m): (Vec<f64>, Vec<f64>) =
            known.iter().map(|&(_, place)| place).chain(fixes).unzip();
        let [x_m, y_m] = [x_m, y_m].map(|values| {
            values
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), &value| {
                    (low.min(value), high.max(value))
                })
        });
        let half_m = 0.6 * (x_m.1 - x_m.0).max(y_m.1 - y_m.0);
        let [x_m, y_m] =
            [x_m, y_m].map(|(low, high)| low.midpoint(high) - half_m..low.midpoint(high) + half_m);
        let mut svg = String::new();
        {
            let side = PLOT_PIXELS + AXIS_PIXELS + 32;
            let page = SVGBackend::with_string(&mut svg, (side, side)).into_drawing_area();
            page.fill(&WHITE)?;
            let mut chart = ChartBuilder::on(&page)
                .margin(16)
                .set_left_and_bottom_label_area_size(AXIS_PIXELS)
                .build_cartesian_2d(x_m, y_m)?;
            (chart
                .configure_mesh()
                .x_desc("east, m")
                .y_desc("north, m")
                .max_light_lines(0))
            .label_style((FONT, 16))
            .bold_line_style(BLACK.mix(0.1))
            .draw()?;
            let label = |name: String, place| {
                EmptyElement::at(place) + Text::new(name, (8, -16), (FONT, 16))
            };
            for (name, place) in known {
                chart.draw_series([
                    label(name, place) + TriangleMarker::new((0, 0), 6, BLACK.filled())
                ])?;
            }
            for (index, (node, track)) in self.0.iter().enumerate() {
                let colour = Palette99::pick(index);
                let points = track.points.iter().map(|fix| (fix.x_m, fix.y_m));
                chart.draw_series(LineSeries::new(points, colour.filled()).point_size(2))?;
                chart.draw_series(track.points.last().map(|last| {
                    let radius = (last.radius_m / half_m).min(2.0) * f64::from(PLOT_PIXELS / 2);
                    label(node.to_string(), (last.x_m, last.y_m))
                        + Circle::new((0, 0), radius as u32, colour.mix(0.2).filled())
                }))?;
            }
            page.present()?;
        }
        Ok(svg)
    }
}
