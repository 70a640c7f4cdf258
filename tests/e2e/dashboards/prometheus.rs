//! A Prometheus server that runs the shipped config, only faster.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde_json::Value;

use super::{each, read};
use crate::support::{Daemon, Scratch, get_from, server};

pub type Labels = BTreeMap<String, String>;

pub struct Prometheus {
    process: Daemon,
    address: SocketAddr,
    _scratch: Scratch,
}

impl Prometheus {
    pub fn scraping(targets: &[String]) -> Self {
        let scratch = Scratch::new();
        for name in ["rules.yml", "alerts.yml"] {
            scratch.write(name, read(&format!("prometheus/{name}")));
        }
        let (config, example) = (read("prometheus/prometheus.yml"), "[\"127.0.0.1:9789\"]");
        assert!(config.contains(example));
        let config = config.replace(example, &format!("{targets:?}"));
        scratch.write("prometheus.yml", config.replace("15s", "2s"));

        let mut command = server("prometheus");
        command.current_dir(scratch.path()).args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--web.listen-address=127.0.0.1:0",
        ]);
        let process = Daemon::spawn(&mut command);
        let address = process.wait_for("Prometheus", |process| {
            let log = process.log();
            log.find("Server is ready")?;
            let (_, rest) = log.split_once("\"Listening on\"")?;
            let (_, rest) = rest.split_once("address=")?;
            rest.split_whitespace().next()?.parse().ok()
        });
        Self {
            process,
            address,
            _scratch: scratch,
        }
    }

    pub fn api(&self, route: &str) -> Value {
        let (status, body) = get_from(self.address, &format!("/api/v1/{route}"));
        assert_eq!(status, 200, "{route}: {body}");
        serde_json::from_str::<Value>(&body).unwrap()["data"].take()
    }

    /// The series of an instant query, with their values.
    pub fn query(&self, query: &str) -> Vec<(Labels, f64)> {
        let escaped: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
        let answer = self.api(&format!("query?query={escaped}"));
        let series = |series: &Value| {
            let labels = serde_json::from_value(series["metric"].clone()).unwrap();
            (labels, super::text(&series["value"][1]).parse().unwrap())
        };
        each(&answer["result"]).iter().map(series).collect()
    }

    /// Repeats a query until its answer is as wanted: a loaded machine can miss any scrape.
    #[track_caller]
    pub fn wait_for(
        &self,
        query: &str,
        wanted: impl Fn(&[(Labels, f64)]) -> bool,
    ) -> Vec<(Labels, f64)> {
        (self.process).wait_for(query, |_| {
            Some(self.query(query)).filter(|series| wanted(series))
        })
    }
}
