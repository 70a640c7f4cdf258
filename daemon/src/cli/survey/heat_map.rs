//! The link matrix as SVG. Darker is stronger, in colour and in grayscale alike.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use rollcall_experiments::harness::{Drawn, FONT};

use super::matrix::{MARKS_KEY, Matrix, Receiver, marks};

const CELL_PIXELS: (i32, i32) = (52, 30);
const TOP_PIXELS: i32 = 84;
const MIN_WIDTH_PIXELS: i32 = 460;
const CHARACTER_PIXELS: i32 = 9;
const MAX_LABEL: usize = 32;
const DARKEST_DB: f64 = 60.0;
const LIGHTEST: RGBColor = RGBColor(222, 235, 247);
const DARKEST: RGBColor = RGBColor(8, 48, 107);

pub fn to_svg(matrix: &Matrix) -> Drawn<String> {
    let label = |receiver: &Receiver| receiver.label().chars().take(MAX_LABEL).collect::<String>();
    let labels = Vec::from_iter(matrix.receivers.iter().map(label));
    let longest = labels
        .iter()
        .map(|label| label.chars().count())
        .fold("receiver".len(), usize::max);
    let left = 24 + CHARACTER_PIXELS * longest as i32;
    let corner = |column: usize, row: usize| {
        (
            left + CELL_PIXELS.0 * column as i32,
            TOP_PIXELS + CELL_PIXELS.1 * row as i32,
        )
    };
    let (right, bottom) = corner(matrix.senders.len().max(2), labels.len());
    let size = (right.max(MIN_WIDTH_PIXELS) as u32 + 16, bottom as u32 + 44);
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        let write = |text: &str, place: (i32, i32), side: HPos, colour: &RGBColor| {
            let style = TextStyle::from((FONT, 16)).color(colour);
            page.draw_text(text, &style.pos(Pos::new(side, VPos::Center)), place)
        };
        let middle = |column, row| {
            let (x, y) = corner(column, row);
            (x + CELL_PIXELS.0 / 2, y + CELL_PIXELS.1 / 2)
        };
        page.draw_text("Who hears whom", &(FONT, 22).into(), (16, 10))?;
        write("sender", (left, TOP_PIXELS - 36), HPos::Left, &BLACK)?;
        write("receiver", (left - 8, TOP_PIXELS - 14), HPos::Right, &BLACK)?;
        write(MARKS_KEY, (16, bottom + 24), HPos::Left, &BLACK)?;
        for (column, sender) in matrix.senders.iter().enumerate() {
            write(
                &sender.node.to_string(),
                (middle(column, 0).0, TOP_PIXELS - 14),
                HPos::Center,
                &BLACK,
            )?;
        }
        for (line, (receiver, label)) in matrix.receivers.iter().zip(&labels).enumerate() {
            write(label, (left - 8, middle(0, line).1), HPos::Right, &BLACK)?;
            if receiver.table.is_err() {
                write(
                    "unreachable",
                    (left + 8, middle(0, line).1),
                    HPos::Left,
                    &BLACK,
                )?;
                continue;
            }
            for (column, sender) in matrix.senders.iter().enumerate() {
                let cell = [corner(column, line), corner(column + 1, line + 1)];
                if let Some(row) = receiver.row(sender) {
                    let (fill, ink) = colours(row.snr_db);
                    page.draw(&Rectangle::new(cell, fill.filled()))?;
                    let text = format!("{}{}", row.snr_db.round() + 0.0, marks(row));
                    write(&text, middle(column, line), HPos::Center, &ink)?;
                }
                page.draw(&Rectangle::new(cell, BLACK.mix(0.2)))?;
            }
        }
        page.present()?;
    }
    Ok(svg)
}

/// A cell's colour, and one that can be read on it.
fn colours(snr_db: f64) -> (RGBColor, RGBColor) {
    let depth = (snr_db / DARKEST_DB).clamp(0.0, 1.0);
    let mix = |light: u8, dark: u8| {
        (f64::from(light) + depth * (f64::from(dark) - f64::from(light))) as u8
    };
    let fill = RGBColor(
        mix(LIGHTEST.0, DARKEST.0),
        mix(LIGHTEST.1, DARKEST.1),
        mix(LIGHTEST.2, DARKEST.2),
    );
    (fill, if depth > 0.55 { WHITE } else { BLACK })
}
