//! The link matrix as text.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::matrix::{MARKS_KEY, Matrix, Receiver, Sender, marks};
use crate::cli::text::{escape_formula, megahertz};
use crate::status::row::{Known, NeighborRow};

/// The fields of a row that GraphML has, with their types.
const EDGE_KEYS: [(&str, &str); 12] = [
    ("snr_db", "double"),
    ("link", "string"),
    ("reverse_snr_db", "double"),
    ("delivery_ratio", "double"),
    ("etx", "double"),
    ("frequency_hz", "double"),
    ("rx_power_dbfs", "double"),
    ("rx_power_dbm", "double"),
    ("path_loss_db", "double"),
    ("delay_spread_s", "double"),
    ("clipped", "boolean"),
    ("verified", "boolean"),
];

pub fn table(matrix: &Matrix) -> String {
    let headed = |(hertz, part): &(f64, Matrix)| format!("{}\n{}", megahertz(*hertz), grid(part));
    let grids = match &matrix.by_frequency()[..] {
        [] => grid(matrix),
        parts => Vec::from_iter(parts.iter().map(headed)).join("\n\n"),
    };
    let addressed = matrix
        .senders
        .iter()
        .filter(|sender| matches!(sender.known, Known::Address(_)));
    let legend = addressed.map(|Sender { known, node, name }| {
        format!(
            "\n{node:>5}  {known}  {}",
            name.as_deref().unwrap_or_default()
        )
        .trim_end()
        .to_owned()
    });
    format!("{grids}\n\n{MARKS_KEY}{}", String::from_iter(legend))
}

fn grid(matrix: &Matrix) -> String {
    const CORNER: &str = "receiver \\ sender";
    let labels = Vec::from_iter(matrix.receivers.iter().map(Receiver::label));
    let width = (labels.iter().map(|label| label.chars().count())).fold(CORNER.len(), usize::max);
    let line = |label: &str, cells: String| format!("{label:width$} {cells}").trim_end().to_owned();
    let heads = matrix
        .senders
        .iter()
        .map(|sender| format!("{:>5}  ", sender.node));
    let mut lines = vec![line(CORNER, heads.collect())];
    for (receiver, label) in matrix.receivers.iter().zip(&labels) {
        let cell = |sender: &Sender| match receiver.row(sender) {
            Some(row) => format!(
                "{:>5.1}{:2}",
                (row.snr_db * 10.0).round() / 10.0 + 0.0,
                marks(row)
            ),
            None => format!("{:>5}  ", "."),
        };
        lines.push(match receiver.table {
            Ok(_) => line(label, matrix.senders.iter().map(cell).collect()),
            Err(_) => line(label, "unreachable".into()),
        });
    }
    lines.join("\n")
}

pub fn csv(matrix: &Matrix) -> anyhow::Result<String> {
    let mut out = csv::Writer::from_writer(Vec::new());
    let senders = matrix
        .senders
        .iter()
        .map(|sender| escape_formula(&sender.title()));
    let has_many = !matrix.by_frequency().is_empty();
    out.write_record(
        ["receiver".into(), "node".into()]
            .into_iter()
            .chain(has_many.then(|| "frequency_hz".into()))
            .chain(senders),
    )?;
    for receiver in &matrix.receivers {
        let node = receiver.node().map(|id| id.to_string()).unwrap_or_default();
        let cell = |sender: &Sender| {
            receiver
                .row(sender)
                .map(|row| format!("{:.2}", row.snr_db))
                .unwrap_or_default()
        };
        let cells = matrix.senders.iter().map(cell);
        out.write_record(
            [escape_formula(&receiver.name), node]
                .into_iter()
                .chain(has_many.then(|| {
                    receiver
                        .frequency_hz()
                        .map(|hz| hz.to_string())
                        .unwrap_or_default()
                }))
                .chain(cells),
        )?;
    }
    Ok(String::from_utf8(out.into_inner()?)?
        .trim_end_matches('\n')
        .into())
}

fn fields_of(receiver: &Receiver, row: &NeighborRow) -> Value {
    let mut fields = json!(row);
    fields["frequency_hz"] = json!(receiver.frequency_hz());
    fields
}

pub fn json(matrix: &Matrix) -> String {
    let link = |receiver: &Receiver, row: &NeighborRow| {
        let mut link = json!({"from": row.node, "to": receiver.node(), "receiver": receiver.name,
            "from_address": row.sender.address, "from_name": row.sender.name, "to_address": receiver.address()});
        let fields = fields_of(receiver, row);
        for key in EDGE_KEYS
            .map(|(key, _)| key)
            .into_iter()
            .chain(["cfo_hz", "bursts", "restored", "hears"])
        {
            link[key] = fields[key].clone();
        }
        link
    };
    let links = (matrix.receivers.iter())
        .flat_map(|receiver| receiver.rows().iter().map(move |row| link(receiver, row)));
    let daemon = |receiver: &Receiver| {
        let error = receiver.table.as_ref().err();
        json!({"url": receiver.url, "receiver": receiver.name, "node": receiver.node(), "address": receiver.address(), "error": error})
    };
    let daemons = matrix.daemons().map(daemon);
    json!({"links": Value::from_iter(links), "daemons": Value::from_iter(daemons)}).to_string()
}

pub fn graphml(matrix: &Matrix) -> String {
    let key = |owner: &str, name: &str, kind: &str| {
        format!(r#"<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>"#)
    };
    let data = |key: &str, text: &str| format!(r#"<data key="{key}">{}</data>"#, escaped(text));
    let mut lines = vec![
        r#"<?xml version="1.0" encoding="UTF-8"?>"#.into(),
        r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#.into(),
        key("node", "name", "string"),
        key("node", "error", "string"),
    ];
    lines.extend(EDGE_KEYS.map(|(name, kind)| key("edge", name, kind)));
    lines.push(r#"<graph edgedefault="directed">"#.into());
    // A daemon's graph node is named by its id, if it has one, so that its incoming and outgoing links meet.
    let mut unlisted = BTreeSet::from_iter(matrix.senders.iter().map(|sender| sender.known));
    let mut edges = Vec::new();
    for (index, tables) in matrix.receivers.chunk_by(|a, b| a.url == b.url).enumerate() {
        let receiver = &tables[0];
        let own = receiver.known().filter(|id| unlisted.remove(id));
        let id = own.map_or_else(|| format!("daemon-{}", index + 1), |id| id.to_string());
        let error = receiver
            .table
            .as_ref()
            .err()
            .map(|reason| data("error", reason));
        let name = data("name", &receiver.name);
        lines.push(format!(
            r#"<node id="{id}">{name}{}</node>"#,
            error.unwrap_or_default()
        ));
        for (receiver, row) in tables
            .iter()
            .flat_map(|table| table.rows().iter().map(move |row| (table, row)))
        {
            let fields = fields_of(receiver, row);
            let field = |(key, _): (&str, &str)| match &fields[key] {
                Value::Null => String::new(),
                Value::String(text) => data(key, text),
                value => data(key, &value.to_string()),
            };
            let fields = EDGE_KEYS.map(field).concat();
            edges.push(format!(
                r#"<edge source="{}" target="{id}">{fields}</edge>"#,
                Known::of(row)
            ));
        }
    }
    lines.extend(unlisted.iter().map(|id| format!(r#"<node id="{id}"/>"#)));
    lines.extend(edges);
    lines.push("</graph>\n</graphml>".into());
    lines.join("\n")
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
