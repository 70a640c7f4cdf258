//! The shipped rules and dashboards, against a real Prometheus. Nothing here renders a dashboard.

mod prometheus;
mod queries;
mod structure;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::finish;

fn shipped(path: &str) -> PathBuf {
    (Path::new(env!("CARGO_MANIFEST_DIR")).join("../deploy")).join(path)
}

fn read(path: &str) -> String {
    fs::read_to_string(shipped(path)).unwrap()
}

fn dashboard(name: &str) -> Value {
    serde_json::from_str(&read(&format!("grafana/dashboards/{name}.json"))).unwrap()
}

const DASHBOARDS: [&str; 2] = ["fleet", "gateway"];

/// The elements of an array, and none of anything else.
fn each(array: &Value) -> &[Value] {
    array.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

#[test]
fn promtool_accepts_the_config_and_passes_every_case_of_the_rules() {
    for arguments in [
        "check config --lint-fatal prometheus.yml",
        "test rules rules.test.yml alerts.test.yml",
    ] {
        let mut promtool = Command::new("promtool");
        promtool.current_dir(shipped("prometheus"));
        finish(promtool.args(arguments.split(' '))).assert_success();
    }
}

#[test]
fn every_alert_is_in_the_manual_and_has_a_case_that_fires_and_one_that_does_not() {
    let (alerts, cases) = (
        read("prometheus/alerts.yml"),
        read("prometheus/alerts.test.yml"),
    );
    let manual = include_str!("../../../docs/guides/monitoring.md");
    let names = alerts
        .lines()
        .filter_map(|line| line.split_once("- alert: "));
    let names: Vec<&str> = names.map(|(_, name)| name).collect();
    assert_eq!(names.len(), manual.matches("| `Rollcall").count());
    for name in names {
        assert!(manual.contains(&format!("| `{name}`")), "{name}");
        assert!(cases.contains(&format!("- alertname: {name}\n")), "{name}");
        assert!(
            cases.contains(&format!("- {{ alertname: {name},")),
            "{name}"
        );
    }
}

/// A misspelt name hides behind `or`, or in a query that has data anyway.
#[test]
fn rules_and_dashboards_name_only_metrics_that_exist() {
    let rules = read("prometheus/rules.yml");
    let manual = include_str!("../../../docs/reference/metrics.md");
    let mut files = vec![rules.clone(), read("prometheus/alerts.yml")];
    files.extend(DASHBOARDS.map(|name| read(&format!("grafana/dashboards/{name}.json"))));
    let files = files.join("\n").replace("\\n", " ");
    let words = files.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
    for name in words.filter(|word| word.contains("rollcall_") && !word.ends_with('_')) {
        let is_recorded = rules.contains(&format!("record: {name}\n"));
        assert!(
            is_recorded || manual.contains(&format!("| `{name}`")),
            "{name}"
        );
    }
}

#[test]
fn grafana_is_pointed_at_the_dashboards_and_knows_the_scrape_interval() {
    let value = |file: &str, key: &str| {
        let content = read(file);
        let mut lines = content.lines();
        let found = lines.find_map(|line| line.trim().strip_prefix(key));
        found.expect(key).to_owned()
    };
    let provider = "grafana/provisioning/dashboards/rollcall.yml";
    let directory = shipped(&value(provider, "path: /usr/share/rollcall/"));
    let files = fs::read_dir(directory).unwrap();
    let mut files: Vec<_> = files.map(|file| file.unwrap().file_name()).collect();
    files.sort();
    assert_eq!(
        files,
        DASHBOARDS.map(|name| std::ffi::OsString::from(format!("{name}.json")))
    );
    assert_eq!(
        value(
            "grafana/provisioning/datasources/rollcall.yml",
            "timeInterval: "
        ),
        value("prometheus/prometheus.yml", "scrape_interval: "),
    );
}
