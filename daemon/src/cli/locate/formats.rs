//! Writes fixes as they come.

use std::io::{self, BufWriter, Write};
use std::time::{Duration, UNIX_EPOCH};

use clap::ValueEnum;
use rollcall_locate::Fix;
use serde::Serialize;
use serde_json::json;

use super::places::Places;
use crate::cli::text::escape_formula;
use crate::process::failure::printable;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// For people
    Table,
    /// One object a line
    Json,
    /// The same for a spreadsheet
    Csv,
    /// Points for a map, if the places have a latitude and a longitude
    Geojson,
}

#[derive(Serialize)]
struct Row {
    node: u32,
    unix_time_s: f64,
    x_m: f64,
    y_m: f64,
    radius_m: f64,
    latitude: Option<f64>,
    longitude: Option<f64>,
    bursts: usize,
    gateways: usize,
    left_out: Option<String>,
}

/// It writes nothing until there is a fix.
pub struct Writer<'a, W: Write> {
    format: Format,
    places: &'a Places,
    out: BufWriter<W>,
    has_begun: bool,
}

impl<'a, W: Write> Writer<'a, W> {
    pub fn new(format: Format, places: &'a Places, out: W) -> Self {
        Self {
            format,
            places,
            out: BufWriter::new(out),
            has_begun: false,
        }
    }

    pub fn write(&mut self, fix: &Fix) -> io::Result<()> {
        let round = |value: f64, scale: f64| (value * scale).round() / scale;
        let (latitude, longitude) = self
            .places
            .degrees(fix.x_m, fix.y_m)
            .map(|(north, east)| (round(north, 1e7), round(east, 1e7)))
            .unzip();
        let row = Row {
            node: fix.node,
            unix_time_s: round(fix.unix_time_s, 1e3),
            x_m: round(fix.x_m, 1e2),
            y_m: round(fix.y_m, 1e2),
            radius_m: round(fix.radius_m, 1e2),
            latitude,
            longitude,
            bursts: fix.bursts,
            gateways: fix.gateways,
            left_out: fix
                .left_out
                .map(|index| printable(&self.places.gateways[index].0)),
        };
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        match self.format {
            Format::Table => self.write_line(&row, is_first),
            Format::Json => writeln!(self.out, "{}", serde_json::to_string(&row)?),
            Format::Csv => {
                let mut line = csv::WriterBuilder::new()
                    .has_headers(is_first)
                    .from_writer(Vec::new());
                line.serialize(Row {
                    left_out: row.left_out.as_deref().map(escape_formula),
                    ..row
                })?;
                self.out
                    .write_all(&line.into_inner().map_err(|error| error.into_error())?)
            }
            Format::Geojson => {
                let before = if is_first {
                    r#"{"type":"FeatureCollection","features":["#
                } else {
                    ","
                };
                let geometry = json!({"type": "Point", "coordinates": [longitude, latitude]});
                write!(
                    self.out,
                    "{before}\n{}",
                    json!({"type": "Feature", "geometry": geometry, "properties": row})
                )
            }
        }
    }

    fn write_line(&mut self, row: &Row, is_first: bool) -> io::Result<()> {
        let (heads, place) = match row.latitude.zip(row.longitude) {
            Some((north, east)) => (
                ["latitude", "longitude"],
                format!("{north:>11.6} {east:>11.6}"),
            ),
            None => (
                ["x, m", "y, m"],
                format!("{:>11.1} {:>11.1}", row.x_m, row.y_m),
            ),
        };
        if is_first {
            writeln!(
                self.out,
                "{:24}  node {:>11} {:>11}  within, m  bursts  gateways",
                "time", heads[0], heads[1]
            )?;
        }
        let time = humantime::format_rfc3339_millis(
            UNIX_EPOCH + Duration::from_secs_f64(row.unix_time_s.max(0.0)),
        );
        let Row {
            node,
            radius_m,
            bursts,
            gateways,
            ..
        } = row;
        let note = row
            .left_out
            .as_ref()
            .map(|name| format!(", without {name}"))
            .unwrap_or_default();
        writeln!(
            self.out,
            "{time} {node:>5} {place} {radius_m:>10.1} {bursts:>7} {gateways:>9}{note}"
        )
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.has_begun && self.format == Format::Geojson {
            writeln!(self.out, "\n]}}")?;
        }
        self.out.flush()
    }
}
