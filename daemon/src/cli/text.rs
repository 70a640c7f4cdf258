//! Events as people read them.

use std::collections::BTreeMap;
use std::io::{self, Write};

use rollcall_protocol::Link;

use crate::status::event::Event;
use crate::status::label::Label;
use crate::status::row::{NeighborRow, Sender};

/// The bar beside each neighbor's SNR has one cell for this much, and is cut off at `BAR_CELLS`.
const DB_PER_CELL: f64 = 5.0;
const BAR_CELLS: usize = 12;

/// Under overload a gap follows every block, and would bury all other lines.
const GAP_LINE_INTERVAL_S: f64 = 10.0;

/// A summary leaves out an occupancy below this.
const NOTABLE_OCCUPANCY: f64 = 0.01;

/// When a gap of each cause was last shown.
#[derive(Default)]
pub struct RecentGaps(BTreeMap<Label, f64>);

impl RecentGaps {
    pub fn is_repeat(&mut self, event: &Event) -> bool {
        let Event::Gap(gap) = event else {
            return false;
        };
        let shown_s = self.0.entry(gap.cause.clone()).or_insert(f64::NEG_INFINITY);
        let is_repeat = gap.time_s < *shown_s + GAP_LINE_INTERVAL_S;
        if !is_repeat {
            *shown_s = gap.time_s;
        }
        is_repeat
    }
}

pub fn write(out: &mut impl Write, event: &Event) -> io::Result<()> {
    match event {
        Event::Detection { .. } => Ok(()),
        Event::Diagnosis(found) => line(out, found.time_s, &format!("! {}", found.message)),
        Event::DiagnosisCleared { time_s, cause } => {
            line(out, *time_s, &format!("{cause} has cleared"))
        }
        Event::NeighborUp {
            node,
            sender,
            time_s,
            snr_db,
            cfo_hz,
        } => {
            let (snr_db, cfo_hz) = (unsigned_zero(*snr_db, 1), unsigned_zero(*cfo_hz, 0));
            let signal = format!("SNR {snr_db:>4.1} dB, carrier {cfo_hz:>+6.0} Hz");
            line(
                out,
                *time_s,
                &format!("+ node {node:<4} {signal}{}", aside(sender)),
            )
        }
        Event::NeighborDown {
            node,
            time_s,
            sender,
            last_heard_s,
            reason,
        } => {
            let text = match reason.as_str() {
                // The line that follows says why all have gone.
                "fresh_round" | "retune" => return Ok(()),
                "reload" => format!("- node {node:<4} dropped by the new settings"),
                "replaced" => format!("- node {node:<4} has lost its code to another"),
                _ => format!("- node {node:<4} last heard at {last_heard_s:.3} s"),
            };
            line(out, *time_s, &(text + &aside(sender)))
        }
        Event::NeighborChange {
            node,
            sender,
            time_s,
            previous_node,
        } => {
            let change = match node == previous_node {
                true => "has said who it is".into(),
                false => format!("was node {previous_node}"),
            };
            line(
                out,
                *time_s,
                &format!("~ node {node:<4} {change}{}", aside(sender)),
            )
        }
        Event::CodeChange {
            node,
            time_s,
            previous_node,
        } => {
            let why = previous_node.map(|left| format!(", since another has {left}"));
            line(
                out,
                *time_s,
                &format!("we are now node {node}{}", why.unwrap_or_default()),
            )
        }
        Event::IdConflict { node, time_s } => {
            line(out, *time_s, &format!("! node {node:<4} has two senders"))
        }
        Event::LinkReport { time_s, row } => {
            let (node, snr_db) = (row.node, unsigned_zero(row.snr_db, 1));
            line(
                out,
                *time_s,
                &format!("= node {node:<4} SNR {snr_db:>4.1} dB{}", remarks(row)),
            )
        }
        Event::Retune { time_s, to_hz, .. } => {
            let place = to_hz.map_or("another frequency".into(), megahertz);
            line(
                out,
                *time_s,
                &format!("moved to {place}, with an empty table"),
            )
        }
        Event::LinkChange {
            node, time_s, link, ..
        } => line(out, *time_s, &format!("~ node {node:<4} link {link}")),
        Event::SnrChange {
            node,
            time_s,
            snr_db,
            previous_snr_db,
            ..
        } => {
            let [now, before] = [snr_db, previous_snr_db].map(|db| unsigned_zero(*db, 1));
            line(
                out,
                *time_s,
                &format!("~ node {node:<4} SNR {now:>4.1} dB, from {before:.1}"),
            )
        }
        Event::RoundStart {
            time_s,
            reason,
            fresh,
            ..
        } => {
            let afresh = if *fresh { " afresh" } else { "" };
            line(out, *time_s, &format!("round starts{afresh} ({reason})"))
        }
        Event::RoundEnd {
            time_s,
            reason,
            cut_short_by,
            slots,
            neighbors,
            table,
            ..
        } => {
            let why = match reason.as_str() {
                _ if cut_short_by.is_some() => "the next round cut it short",
                "quiet" => "early termination, nothing new was heard",
                "target" => "the target was reached",
                "limit" => "the slot limit was reached",
                other => other,
            };
            let (slots, found) = (count(*slots, "slot"), count(*neighbors as u64, "neighbor"));
            let text = format!("round ends after {slots} with {found}: {why}");
            line(out, *time_s, &text)?;
            write_table(out, table)
        }
        Event::DuplicateId {
            node,
            time_s,
            snr_db,
            ..
        } => {
            let text = format!("! node {node:<4} SNR {snr_db:>4.1} dB, sends with our id");
            line(out, *time_s, &text)
        }
        Event::Gap(gap) => {
            let why = match gap.cause.as_str() {
                "overload" => "this computer cannot keep up; lower nodes or max_cfo_hz in [air]",
                "overflow" => "the source overflowed",
                "loss" => "the radio lost samples",
                "downtime" => "the radio was down",
                "invalid" => "some samples are no usable numbers",
                "retune" => "the radio was retuned",
                other => other,
            };
            let text = format!("deaf for {:.3} s: {why}", gap.duration_s);
            line(out, gap.time_s, &text)
        }
        Event::Summary {
            neighbors,
            samples,
            shed_samples,
            detections,
            occupancy,
            table,
            ..
        } => {
            write_table(out, table)?;
            if let Some(occupancy) = occupancy.filter(|others| others.share >= NOTABLE_OCCUPANCY) {
                writeln!(out, "{occupancy}")?;
            }
            writeln!(
                out,
                "{} and {} in {}, {shed_samples} shed",
                count(neighbors.len() as u64, "neighbor"),
                count(*detections, "detection"),
                count(*samples, "sample"),
            )
        }
    }
}

/// What follows a line about a neighbor that has an address.
fn aside(sender: &Sender) -> String {
    who(sender)
        .map(|who| format!(" ({who})"))
        .unwrap_or_default()
}

fn who(sender: &Sender) -> Option<String> {
    Some(sender.title()? + if sender.verified { ", verified" } else { "" })
}

fn line(out: &mut impl Write, time_s: f64, text: &str) -> io::Result<()> {
    writeln!(out, "{time_s:>9.3} s  {text}")
}

/// `value`, but 0 where it would print as -0 with that many `decimals`.
fn unsigned_zero(value: f64, decimals: i32) -> f64 {
    let is_zero = value.abs() * 10_f64.powi(decimals) <= 0.5;
    if is_zero { 0.0 } else { value }
}

pub fn megahertz(hertz: f64) -> String {
    format!("{} MHz", hertz.round() / 1e6)
}

pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn write_table(out: &mut impl Write, table: &[NeighborRow]) -> io::Result<()> {
    if table.is_empty() {
        return Ok(());
    }
    writeln!(
        out,
        "\n  node  SNR dB {:BAR_CELLS$}  carrier Hz  delay chips  bursts  confidence  last heard s",
        ""
    )?;
    for row in table {
        let cells = (row.snr_db / DB_PER_CELL).round() as usize;
        let bar = "#".repeat(cells.min(BAR_CELLS));
        writeln!(
            out,
            "  {:>4}  {:>6.1} {bar:BAR_CELLS$}  {:>+10.0}  {:>11.2}  {:>6}  {:>10.3}  {:>12.3}{}",
            row.node,
            unsigned_zero(row.snr_db, 1),
            unsigned_zero(row.cfo_hz, 0),
            unsigned_zero(row.delay_chips, 2),
            row.bursts,
            row.confidence,
            unsigned_zero(row.last_heard_s, 3),
            remarks(row)
        )?;
    }
    writeln!(out)
}

/// The remarks that only some rows have.
fn remarks(row: &NeighborRow) -> String {
    let remarks = [
        who(&row.sender),
        row.restored.then(|| "restored".into()),
        (!row.is(Link::Unknown)).then(|| row.link.to_string()),
        row.reverse_snr_db
            .map(|db| format!("hears us at {db:.0} dB")),
        row.delivery_ratio
            .map(|ratio| format!("{:.0} % delivered", 100.0 * ratio)),
        row.etx.map(|etx| format!("ETX {etx:.2}")),
        row.rx_power_dbm.map(|dbm| format!("{dbm:.1} dBm")),
        row.clipped.then(|| "clipped".into()),
    ];
    let remarks = Vec::from_iter(remarks.into_iter().flatten());
    format!(
        "{}{}",
        if remarks.is_empty() { "" } else { "  " },
        remarks.join(", ")
    )
}

/// A spreadsheet would run a name that looks like a formula.
pub fn escape_formula(name: &str) -> String {
    let is_formula = name.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{name}", if is_formula { "'" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::status::event::Gap;

    #[test]
    fn nothing_prints_as_minus_zero() {
        let [hertz, chips, kept] = [
            unsigned_zero(-0.5, 0),
            unsigned_zero(-0.004, 2),
            unsigned_zero(-0.06, 1),
        ];
        assert_eq!(format!("{hertz:+.0} {chips:.2} {kept:.1}"), "+0 0.00 -0.1");
    }

    #[test]
    fn each_cause_of_gaps_gets_one_line_in_ten_seconds() {
        let mut recent = RecentGaps::default();
        for (time_s, cause, is_repeat) in [
            (1.0, "overload", false),
            (2.0, "overflow", false),
            (10.5, "overload", true),
            (11.0, "overload", false),
        ] {
            let gap = Gap {
                time_s,
                duration_s: 0.1,
                cause: Label::from(cause),
            };
            assert_eq!(
                recent.is_repeat(&Event::Gap(gap.clone())),
                is_repeat,
                "{gap:?}"
            );
        }
    }
}
