//! A table of results, as text, CSV and JSON.

use std::fmt;

use serde_json::{Map, Value, json};

use super::estimate::Estimate;
use super::figure::{Figure, Series};

const CSV_HEADER: [&str; 6] = ["table", "row", "column", "value", "low", "high"];

pub struct Table {
    /// Tells it from the others in CSV and JSON.
    pub name: String,
    pub title: String,
    pub columns: Vec<String>,
    /// The first cell of a row names it.
    pub rows: Vec<Vec<Cell>>,
}

pub enum Cell {
    /// Shown as it is, and a number in JSON if it reads as one.
    Text(String),
    Number(Estimate),
}

impl Cell {
    /// The value and the ends of its interval, in full. What is not known is empty.
    fn to_csv(&self) -> [String; 3] {
        let (value, (low, high)) = match self {
            Self::Text(text) => return [text.clone(), String::new(), String::new()],
            Self::Number(number) => (
                number.value,
                number.interval.unwrap_or((f64::NAN, f64::NAN)),
            ),
        };
        [value, low, high].map(|number| match number.is_nan() {
            true => String::new(),
            false => number.to_string(),
        })
    }

    fn to_json(&self) -> Value {
        match self {
            Self::Text(text) => text.parse().map_or_else(|_| json!(text), Value::Number),
            Self::Number(Estimate { value, interval }) => match interval {
                Some((low, high)) => json!({ "value": value, "low": low, "high": high }),
                None => json!({ "value": value }),
            },
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => text.fmt(f),
            Self::Number(number) => number.fmt(f),
        }
    }
}

/// A line for each cell, so that tables of any shape fit under one header.
pub fn to_csv(tables: &[Table]) -> anyhow::Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(CSV_HEADER)?;
    for table in tables {
        for row in &table.rows {
            for (column, cell) in table.columns.iter().zip(row).skip(1) {
                let place = [table.name.clone(), row[0].to_string(), column.clone()];
                writer.write_record(place.into_iter().chain(cell.to_csv()))?;
            }
        }
    }
    Ok(String::from_utf8(writer.into_inner()?)?.trim_end().into())
}

impl Table {
    pub fn to_json(&self) -> Value {
        let object = |row: &Vec<Cell>| -> Map<String, Value> {
            let cells = row.iter().map(Cell::to_json);
            self.columns.iter().cloned().zip(cells).collect()
        };
        let rows: Vec<_> = self.rows.iter().map(object).collect();
        json!({ "name": self.name, "title": self.title, "columns": self.columns, "rows": rows })
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = vec![self.columns.clone()];
        let texts = |row: &Vec<Cell>| row.iter().map(Cell::to_string).collect();
        lines.extend(self.rows.iter().map(texts));
        let width = |column: usize| {
            let cells = lines.iter().filter_map(|line| line.get(column));
            cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.columns.len()).map(width).collect();
        f.write_str(&self.title)?;
        for line in &lines {
            let pad = |(cell, &width): (&String, &usize)| format!("  {cell:<width$}");
            let padded: String = line.iter().zip(&widths).map(pad).collect();
            write!(f, "\n{}", padded.trim_end())?;
        }
        Ok(())
    }
}

/// A row for each x, and a column for each series.
impl From<&Figure> for Table {
    fn from(figure: &Figure) -> Self {
        let points = figure.series.iter().flat_map(|series| &series.points);
        let mut xs: Vec<f64> = points.map(|&(x, _)| x).collect();
        xs.sort_by(f64::total_cmp);
        xs.dedup();
        let row = |x: f64| {
            let cell = |series: &Series| {
                let point = series.points.iter().find(|point| point.0 == x);
                Cell::Number(point.map_or(f64::NAN.into(), |point| point.1))
            };
            let name = Cell::Text((x as f32).to_string());
            let cells = figure.series.iter().map(cell);
            [name].into_iter().chain(cells).collect()
        };
        let labels = figure.series.iter().map(|series| series.label.clone());
        Self {
            name: figure.name.into(),
            title: figure.title.clone(),
            columns: [figure.x.label.clone()].into_iter().chain(labels).collect(),
            rows: xs.into_iter().map(row).collect(),
        }
    }
}
