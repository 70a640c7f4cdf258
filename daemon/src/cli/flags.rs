//! The flags that several commands share.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::{Args, ValueEnum};
use rollcall_dsp::Detector;
use rollcall_experiments::harness::flags::number;

use super::events::Style;
use crate::config::{Config, Override};
use crate::process::failure::Failure;

#[derive(Clone, Debug, Args)]
pub struct CommonArgs {
    /// A TOML file of settings; `rollcall config` writes one to start from
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    #[command(flatten)]
    pub set: SetArgs,
    /// Which detector decides [default: the config's, or rst-map]
    #[arg(long)]
    detector: Option<DetectorName>,
    #[command(flatten)]
    pub search: SearchArgs,
    /// Write every event as one JSON object a line
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Debug, Args)]
pub struct SetArgs {
    /// Override one key of the config, as in --set node.id=3; give it once for each key
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub overrides: Vec<Override>,
}

impl SetArgs {
    /// Reads the config, or takes the defaults, with these values in place.
    pub fn load(&self, path: Option<&Path>) -> anyhow::Result<Config> {
        Config::load(path, &self.overrides)
    }
}

#[derive(Clone, Debug, Args)]
pub struct SearchArgs {
    /// How many threads search; at most 8 are used [default: the config's, or the cores up to 4]
    #[arg(long, value_name = "N", value_parser = parse_count::<NonZeroUsize>, allow_negative_numbers = true)]
    pub threads: Option<NonZeroUsize>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum DetectorName {
    /// The most probable set of transmitters
    #[value(alias = "rst_map")]
    RstMap,
    /// Each node judged alone, as a baseline
    #[value(alias = "matched_filter")]
    MatchedFilter,
}

impl CommonArgs {
    /// Reads the config, and lets the flags override it.
    pub fn load(&self) -> Result<Config, Failure> {
        let mut config = self
            .set
            .load(self.config.as_deref())
            .map_err(Failure::BadCall)?;
        if let Some(kind) = self.detector() {
            config.detector.kind = kind;
        }
        config.pipeline.threads = self.search.threads.or(config.pipeline.threads);
        Ok(config)
    }

    fn detector(&self) -> Option<Detector> {
        self.detector.map(|name| match name {
            DetectorName::RstMap => Detector::RstMap,
            DetectorName::MatchedFilter => Detector::MatchedFilter,
        })
    }

    pub fn style(&self) -> Style {
        if self.json { Style::Json } else { Style::Text }
    }
}

pub fn parse_count<N: FromStr>(text: &str) -> Result<N, &'static str> {
    number(text).ok_or("give a whole number, 1 or more")
}

pub fn parse_whole<N: FromStr>(text: &str) -> Result<N, &'static str> {
    number(text).ok_or("give a whole number, 0 or more")
}

/// Requires the `.svg` extension, so that a plot cannot replace a log or a config by mistake.
pub fn parse_svg_path(text: &str) -> Result<PathBuf, &'static str> {
    let is_svg = |path: &PathBuf| {
        path.extension()
            .is_some_and(|ending| ending.eq_ignore_ascii_case("svg"))
    };
    (Some(text.into()).filter(is_svg)).ok_or("it draws SVG, so give it a name that ends in .svg")
}
