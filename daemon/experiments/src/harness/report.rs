//! What an experiment found, ready to print and draw.

use std::fs;
use std::path::Path;

use anyhow::Context;
use serde_json::{Value, json};

use super::figure::Figure;
use super::table::{self, Table};

#[derive(Clone, Copy)]
pub enum Format {
    Text,
    Csv,
    Json,
}

#[derive(Default)]
pub struct Report {
    /// Printed.
    pub tables: Vec<Table>,
    /// Drawn.
    pub figures: Vec<Figure>,
    /// Stands in for the tables, where JSON has a shape of its own.
    pub json: Option<Value>,
}

impl Report {
    /// The figures, and a table of the points of each.
    pub fn of(figures: impl Into<Vec<Figure>>) -> Self {
        let figures = figures.into();
        Self {
            tables: figures.iter().map(Table::from).collect(),
            figures,
            json: None,
        }
    }

    pub fn render(&self, format: Format) -> anyhow::Result<String> {
        Ok(match format {
            Format::Text => {
                let texts: Vec<String> = self.tables.iter().map(Table::to_string).collect();
                texts.join("\n\n") + "\n\nIn brackets: 95 % confidence intervals."
            }
            Format::Csv => table::to_csv(&self.tables)?,
            Format::Json => self.to_json().to_string(),
        })
    }

    pub fn to_json(&self) -> Value {
        let tables: Vec<Value> = self.tables.iter().map(Table::to_json).collect();
        let own = self.json.clone();
        own.unwrap_or_else(|| json!({ "tables": tables }))
    }

    pub fn draw(&self, folder: &Path) -> anyhow::Result<()> {
        for figure in &self.figures {
            let path = folder.join(format!("{}.svg", figure.name));
            fs::write(&path, figure.to_svg()?).with_context(|| format!("cannot write {path:?}"))?;
            tracing::info!("drew {path:?}");
        }
        Ok(())
    }
}
