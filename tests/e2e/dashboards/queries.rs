//! Every query of every dashboard, on a small fleet whose links are known.

use serde_json::Value;

use super::prometheus::{Labels, Prometheus};
use super::{DASHBOARDS, dashboard, each, text};
use crate::support::{Daemon, Scratch, light_network};

/// Each gateway's id, and the gateways that it hears. All hear 2 and 5, which nobody monitors.
const FLEET: [(u32, &[u32]); 3] = [(1, &[3, 4]), (3, &[1]), (4, &[])];

fn start_gateway((id, heard): (u32, &[u32])) -> (Daemon, Scratch) {
    let place = |id: &u32| format!("{{ id = {id}, distance_m = 15 }},");
    let network = light_network("", &heard.iter().map(place).collect::<String>());
    let network = network.replace("slot_chips = 500", "slot_chips = 2000\nacknowledge = true");
    let scratch = Scratch::new();
    (
        scratch.start(&format!("node.id = {id}\n{network}")),
        scratch,
    )
}

/// A dashboard as Grafana would hold it with `instance` and `network` chosen.
fn filled_in(name: &str, instance: &str) -> Value {
    let json = dashboard(name).to_string();
    let json = json
        .replace("$instance", instance)
        .replace("$network", "default");
    serde_json::from_str(&json.replace("$__rate_interval", "1m")).unwrap()
}

fn panel<'a>(dashboard: &'a Value, title: &str) -> &'a Value {
    let mut panels = each(&dashboard["panels"]).iter();
    panels.find(|panel| panel["title"] == title).expect(title)
}

/// The named labels of each series, as sorted lines.
fn lines(series: &[(Labels, f64)], names: &[&str]) -> Vec<String> {
    let line = |(labels, _): &(Labels, f64)| {
        let cells = names
            .iter()
            .map(|&name| labels.get(name).map_or("?", String::as_str));
        cells.collect::<Vec<_>>().join(" ")
    };
    let mut lines: Vec<String> = series.iter().map(line).collect();
    lines.sort();
    lines
}

/// The labels that a panel's legend and column order rely on.
fn labels_used<'a>(panel: &'a Value, target: &'a Value) -> Vec<&'a str> {
    let legend = text(&target["legendFormat"]).split("{{").skip(1);
    let legend = legend.filter_map(|rest| rest.split("}}").next());
    let columns = panel["transformations"][0]["options"]["indexByName"].as_object();
    let columns = columns.into_iter().flat_map(|columns| columns.keys());
    let columns = columns.map(String::as_str).filter(|&name| name != "Value");
    legend.chain(columns).collect()
}

fn assert_all_have_data(prometheus: &Prometheus, dashboard: &Value) {
    for panel in each(&dashboard["panels"]) {
        for target in each(&panel["targets"]) {
            let used = labels_used(panel, target);
            prometheus.wait_for(text(&target["expr"]), |series| {
                series.iter().any(|(labels, value)| {
                    value.is_finite() && used.iter().all(|&name| labels.contains_key(name))
                })
            });
        }
    }
}

fn assert_variable_offers(prometheus: &Prometheus, dashboard: &Value, expected: &[String]) {
    let [_datasource, variable] = each(&dashboard["templating"]["list"]) else {
        panic!("a variable is not tested");
    };
    let arguments = text(&variable["query"])
        .strip_prefix("label_values(")
        .unwrap();
    let (selector, label) = arguments
        .strip_suffix(')')
        .unwrap()
        .rsplit_once(", ")
        .unwrap();
    prometheus.wait_for(selector, |series| {
        let mut offered = lines(series, &[label]);
        offered.dedup();
        offered == expected
    });
}

fn assert_graph_shows_the_fleet(prometheus: &Prometheus, graph: &Value, instances: &[String]) {
    let [nodes, edges] = [0, 1].map(|index| text(&graph["targets"][index]["expr"]));
    let links = [
        "1 3 two-way green",
        "2 1 unknown gray",
        "2 3 unknown gray",
        "2 4 unknown gray",
        "3 1 two-way green",
        "4 1 one-way red",
        "5 1 unknown gray",
        "5 3 unknown gray",
        "5 4 unknown gray",
    ];
    let edges = prometheus.wait_for(edges, |edges| {
        lines(edges, &["source", "target", "secondarystat", "color"]) == links
    });
    let mut ids = lines(&edges, &["id"]);
    ids.dedup();
    assert_eq!(ids.len(), links.len());
    for snr in lines(&edges, &["mainstat"]) {
        snr.strip_suffix(" dB").unwrap().parse::<i32>().unwrap();
    }

    let expected = [
        format!("1 1 {}", instances[0]),
        "2 2 not monitored".into(),
        format!("3 3 {}", instances[1]),
        format!("4 4 {}", instances[2]),
        "5 5 not monitored".into(),
    ];
    let nodes = prometheus.wait_for(nodes, |nodes| {
        lines(nodes, &["id", "title", "subtitle"]) == expected
    });
    // Grafana takes a frame with this field for the edges.
    assert!(
        nodes
            .iter()
            .all(|(labels, _)| !labels.contains_key("source"))
    );
}

#[test]
fn every_query_has_data_and_the_graph_shows_who_hears_whom() {
    let gateways = FLEET.map(start_gateway);
    let mut instances = gateways
        .each_ref()
        .map(|(daemon, _)| daemon.address().to_string());
    let prometheus = Prometheus::scraping(&instances);
    let [fleet, gateway] = DASHBOARDS.map(|name| filled_in(name, &instances[0]));
    let assert_stat = |title: &str, expected: f64| {
        let query = text(&panel(&fleet, title)["targets"][0]["expr"]);
        prometheus.wait_for(
            query,
            |series| matches!(series, [(_, value)] if *value == expected),
        );
    };

    assert_graph_shows_the_fleet(&prometheus, panel(&fleet, "Who hears whom"), &instances);
    assert_stat("Gateways up", 3.0);
    assert_stat("Gateways down", 0.0);
    assert_stat("Nodes heard", 5.0);
    assert_stat("Two-way links", 1.0);
    assert_stat("One-way links", 1.0);
    assert_all_have_data(&prometheus, &fleet);
    assert_all_have_data(&prometheus, &gateway);
    instances.sort();
    assert_variable_offers(&prometheus, &gateway, &instances);
    assert_variable_offers(&prometheus, &fleet, &["default".into()]);

    // With gateway 4 stopped, nobody knows what it hears. It keeps its port, which another
    // test's daemon might otherwise take.
    gateways[2].0.signal(rustix::process::Signal::STOP);
    assert_stat("Gateways down", 1.0);
    assert_stat("One-way links", 0.0);
    prometheus.wait_for("ALERTS{alertname='RollcallUnreachable'}", |series| {
        !series.is_empty()
    });
    let rules = prometheus.api("rules");
    for rule in each(&rules["groups"])
        .iter()
        .flat_map(|group| each(&group["rules"]))
    {
        assert_eq!(text(&rule["lastError"]), "", "{rule}");
    }
}
