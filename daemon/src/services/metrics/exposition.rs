//! One scrape's worth of metrics, in Prometheus's text format.

use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

use crate::status::row::NeighborRow;

/// A metric's name, less the prefix, and its help. A name that ends in `_total` is a counter's.
pub type About = (&'static str, &'static str);

#[derive(Default)]
pub struct Exposition(Vec<MetricFamily>);

impl Exposition {
    pub fn single(&mut self, about: About, value: f64) {
        self.add(about, [(Vec::new(), value)]);
    }

    pub fn labelled<L: ToString>(
        &mut self,
        about: About,
        name: &str,
        series: impl IntoIterator<Item = (L, f64)>,
    ) {
        let series = series.into_iter();
        let series = series.map(|(text, value)| (vec![label(name, text.to_string())], value));
        self.add(about, series);
    }

    /// A series for each of the `rows` that has a value. An address stays when the id changes.
    pub fn by_neighbor(
        &mut self,
        about: About,
        rows: &[NeighborRow],
        value: impl Fn(&NeighborRow) -> Option<f64>,
    ) {
        let labels = |NeighborRow { node, sender, .. }: &NeighborRow| {
            let address = sender
                .address
                .map(|address| label("address", address.into()));
            let name = (sender.name.as_ref()).map(|name| label("name", name.to_string()));
            address
                .into_iter()
                .chain(name)
                .chain([label("node", node.to_string())])
                .collect()
        };
        self.add(
            about,
            rows.iter()
                .filter_map(|row| Some((labels(row), value(row)?))),
        );
    }

    /// One series that is always 1, and says what it has to say in its labels.
    pub fn info<const N: usize>(&mut self, about: About, labels: [(&str, String); N]) {
        let labels = labels.map(|(name, text)| label(name, text));
        self.add(about, [(labels.into(), 1.0)]);
    }

    pub fn encode(&self) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&self.0)
    }

    fn add(
        &mut self,
        (name, help): About,
        series: impl IntoIterator<Item = (Vec<LabelPair>, f64)>,
    ) {
        let kind = match name.ends_with("_total") {
            true => MetricType::COUNTER,
            false => MetricType::GAUGE,
        };
        let to_metric = |(labels, value)| metric(kind, labels, value);
        let metrics: Vec<Metric> = series.into_iter().map(to_metric).collect();
        if metrics.is_empty() {
            return;
        }
        let mut family = MetricFamily::default();
        family.set_name(format!("rollcall_{name}"));
        family.set_help(help.into());
        family.set_field_type(kind);
        family.set_metric(metrics);
        self.0.push(family);
    }
}

fn metric(kind: MetricType, labels: Vec<LabelPair>, value: f64) -> Metric {
    let mut metric = Metric::default();
    metric.set_label(labels);
    if kind == MetricType::COUNTER {
        let mut counter = Counter::default();
        counter.set_value(value);
        metric.set_counter(counter);
    } else {
        let mut gauge = Gauge::default();
        gauge.set_value(value);
        metric.set_gauge(gauge);
    }
    metric
}

fn label(name: &str, text: String) -> LabelPair {
    let mut pair = LabelPair::default();
    pair.set_name(name.into());
    pair.set_value(text);
    pair
}
