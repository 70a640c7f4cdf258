//! What a figure shows.

use std::ops::Range;

use super::estimate::Estimate;

/// How many straight pieces draw a formula from one tabulated point to the next.
const PIECES: u32 = 8;

pub struct Figure {
    /// Names the SVG file and the table.
    pub name: &'static str,
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

pub struct Axis {
    pub label: String,
    /// Points outside this range are drawn on its edge.
    pub range: Range<f64>,
    pub is_logarithmic: bool,
}

impl Axis {
    pub fn linear(label: impl Into<String>, range: Range<f64>) -> Self {
        Self {
            label: label.into(),
            range,
            is_logarithmic: false,
        }
    }

    pub fn logarithmic(label: impl Into<String>, range: Range<f64>) -> Self {
        Self {
            is_logarithmic: true,
            ..Self::linear(label, range)
        }
    }
}

/// A column of the figure's table. Points with an interval are drawn with error bars.
pub struct Series {
    pub label: String,
    pub points: Vec<(f64, Estimate)>,
    pub line: Vec<(f64, f64)>,
    /// Whether to take the colour of the series before, as a simulation does of its formula.
    pub shares_colour: bool,
}

impl Series {
    /// Points joined by straight lines.
    pub fn joined<Y: Into<Estimate>>(
        label: impl Into<String>,
        points: impl IntoIterator<Item = (f64, Y)>,
    ) -> Self {
        let points: Vec<(f64, Estimate)> = points.into_iter().map(|(x, y)| (x, y.into())).collect();
        Self {
            label: label.into(),
            line: points.iter().map(|(x, y)| (*x, y.value)).collect(),
            points,
            shares_colour: false,
        }
    }

    /// A smooth curve, tabulated at `xs`.
    pub fn formula(label: impl Into<String>, xs: &[f64], formula: impl Fn(f64) -> f64) -> Self {
        let between = |ends: &[f64]| {
            let (start, step) = (ends[0], (ends[1] - ends[0]) / f64::from(PIECES));
            (0..PIECES).map(move |piece| start + step * f64::from(piece))
        };
        let dense = xs.windows(2).flat_map(between).chain(xs.last().copied());
        Self {
            line: dense.map(|x| (x, formula(x))).collect(),
            ..Self::joined(label, xs.iter().map(|&x| (x, formula(x))))
        }
    }

    /// A vertical line at `x`, in the colour of the series before.
    pub fn marker(label: impl Into<String>, x: f64, height: Range<f64>) -> Self {
        Self {
            label: label.into(),
            points: Vec::new(),
            line: vec![(x, height.start), (x, height.end)],
            shares_colour: true,
        }
    }

    /// Measurements at `xs` of what the series before predicts: in its colour, and with no line.
    pub fn check<Y: Into<Estimate>>(
        label: impl Into<String>,
        xs: &[f64],
        measured: impl IntoIterator<Item = Y>,
    ) -> Self {
        Self {
            line: Vec::new(),
            shares_colour: true,
            ..Self::joined(label, xs.iter().copied().zip(measured))
        }
    }
}
