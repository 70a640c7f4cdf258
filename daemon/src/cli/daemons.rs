//! The list of daemons that `survey` and `network` ask.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use clap::{ArgGroup, Args};
use rollcall_files::{text, units};

use super::client::Url;
use super::flags::SetArgs;
use crate::config::Config;

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("daemons").required(true).multiple(true))]
pub struct DaemonArgs {
    /// A daemon that serves HTTP here, such as http://127.0.0.1:9789; give one for each
    #[arg(long, group = "daemons")]
    url: Vec<Url>,
    /// A text file with one such address a line; # starts a comment
    #[arg(long, value_name = "FILE", group = "daemons")]
    file: Option<PathBuf>,
    /// Every node of the testbed in this TOML file. Another config gives only the profile
    #[arg(long, value_name = "FILE", group = "daemons")]
    config: Option<PathBuf>,
    #[command(flatten)]
    set: SetArgs,
    /// How long to wait for each daemon
    #[arg(long, value_name = "DURATION", default_value = "3s", value_parser = units::duration)]
    pub timeout: Duration,
}

impl DaemonArgs {
    /// In the order given, and each once.
    pub fn load(&self) -> anyhow::Result<(Vec<Url>, Config)> {
        let mut urls = self.url.clone();
        if let Some(path) = &self.file {
            urls.extend(read_list(path)?);
        }
        let config = self.set.load(self.config.as_deref())?;
        for node in config.testbed_nodes()? {
            let missing = || {
                anyhow!(
                    "node {} has no port of its own; give it one with `listen`",
                    node.receiver_name()
                )
            };
            urls.push(Url::of_listener(node.http.listen).ok_or_else(missing)?);
        }
        ensure!(
            !urls.is_empty(),
            "{:?} has no [testbed] table; name daemons with --url or --file",
            self.config.clone().unwrap_or_default()
        );
        let mut seen = HashSet::new();
        urls.retain(|url| seen.insert((url.host_and_port.clone(), url.prefix.clone())));
        Ok((urls, config))
    }
}

fn read_list(path: &Path) -> anyhow::Result<Vec<Url>> {
    let bytes = text::read_small(path).with_context(|| format!("cannot read {path:?}"))?;
    parse_list(&bytes).map_err(|error| anyhow!("{path:?} {error}"))
}

pub fn parse_list(bytes: &[u8]) -> anyhow::Result<Vec<Url>> {
    let text = text::decode(bytes).map_err(|error| anyhow!("is {error}"))?;
    let mut urls = Vec::new();
    for (line, number) in text.replace("\r\n", "\n").split(['\n', '\r']).zip(1..) {
        let bare = line.split('#').next().unwrap_or_default();
        // A spreadsheet may quote a cell, and add empty ones.
        let bare = bare.trim_matches(|c: char| c.is_whitespace() || "\",;".contains(c));
        ensure!(
            rollcall_files::keys::parse(bare.as_bytes()).is_err(),
            "holds a network key, and no address"
        );
        if !bare.is_empty() {
            urls.push(
                bare.parse()
                    .map_err(|hint| anyhow!("has no address on line {number}: {hint}"))?,
            );
        }
    }
    ensure!(!urls.is_empty(), "has no address in it");
    Ok(urls)
}
