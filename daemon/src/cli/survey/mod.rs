//! `rollcall survey`: asks many daemons at once, and gives the network's link matrix.

pub mod formats;
pub mod heat_map;
pub mod matrix;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use clap::{ArgGroup, Args, ValueEnum};
use rollcall_files::{atomic, text};
use tokio::sync::Semaphore;

use self::matrix::{Matrix, Receiver};
use super::client::{Client, Endpoint, Url};
use super::flags::parse_svg_path;
use super::{print, remote};
use crate::cli::flags::SetArgs;
use crate::process::descriptors;
use crate::process::failure::Failure;
use crate::services::http::status::Table;
use rollcall_files::units;

const MOST_LIST_BYTES: u64 = 1 << 20;

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("daemons").required(true).multiple(true))]
pub struct SurveyArgs {
    /// A daemon that serves HTTP here, such as http://127.0.0.1:9789; give one for each
    #[arg(long, group = "daemons")]
    url: Vec<Url>,
    /// A text file with one such address a line; # starts a comment
    #[arg(long, value_name = "FILE", group = "daemons")]
    file: Option<PathBuf>,
    /// Every node of the testbed in this TOML file
    #[arg(long, value_name = "FILE", group = "daemons")]
    config: Option<PathBuf>,
    #[command(flatten)]
    set: SetArgs,
    /// How to write the matrix
    #[arg(long, value_name = "NAME", default_value = "table")]
    format: Format,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// Also draw a heat map, as SVG. With several frequencies, each gets a file such as FILE.868.1MHz.svg
    #[arg(long, value_name = "FILE.svg", value_parser = parse_svg_path)]
    plot: Option<PathBuf>,
    /// How long to wait for each daemon
    #[arg(long, value_name = "DURATION", default_value = "3s", value_parser = units::duration)]
    timeout: Duration,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Format {
    /// SNRs for people: a row for each receiver, and a column for each sender
    Table,
    /// The same for a spreadsheet
    Csv,
    /// One object, with every measurement of each link
    Json,
    /// A directed graph, with the same measurements
    Graphml,
}

pub fn survey(args: &SurveyArgs) -> Result<(), Failure> {
    let endpoints = endpoints(args).map_err(Failure::BadCall)?;
    remote::run(async {
        let matrix = Matrix::new(ask_all(endpoints, args.timeout).await?);
        matrix
            .warnings()
            .iter()
            .for_each(|line| tracing::warn!("{line}"));
        print(match if args.json { Format::Json } else { args.format } {
            Format::Table => formats::table(&matrix),
            Format::Csv => formats::csv(&matrix)?,
            Format::Json => formats::json(&matrix),
            Format::Graphml => formats::graphml(&matrix),
        })?;
        if let Some(path) = &args.plot {
            draw(&matrix, path)?;
        }
        match matrix
            .receivers
            .iter()
            .any(|receiver| receiver.table.is_ok())
        {
            true => Ok(()),
            false => Err(anyhow!("no daemon answered").into()),
        }
    })
}

fn draw(matrix: &Matrix, path: &Path) -> anyhow::Result<()> {
    let save = |matrix, path: &Path| {
        let svg = heat_map::to_svg(matrix).context("cannot draw the heat map")?;
        atomic::replace(path, &svg)
    };
    let parts = matrix.by_frequency();
    if parts.is_empty() {
        return save(matrix, path);
    }
    parts.iter().try_for_each(|(hertz, part)| {
        save(
            part,
            &path.with_extension(format!("{}MHz.svg", hertz.round() / 1e6)),
        )
    })
}

/// In the order given, and each once.
fn endpoints(args: &SurveyArgs) -> anyhow::Result<Vec<Endpoint>> {
    let mut urls = args.url.clone();
    if let Some(path) = &args.file {
        urls.extend(read_list(path)?);
    }
    if let Some(path) = &args.config {
        let nodes = args.set.load(Some(path))?.testbed_nodes()?;
        ensure!(
            !nodes.is_empty(),
            "{path:?} has no [testbed] table; name daemons with --url or --file"
        );
        for node in nodes {
            let missing = || {
                anyhow!(
                    "node {} has no port of its own; give it one with `listen`",
                    node.receiver_name()
                )
            };
            urls.push(Url::of_listener(node.http.listen).ok_or_else(missing)?);
        }
    }
    let mut seen = std::collections::HashSet::new();
    urls.retain(|url| seen.insert((url.host_and_port.clone(), url.prefix.clone())));
    Ok(urls.into_iter().map(Endpoint::Http).collect())
}

fn read_list(path: &Path) -> anyhow::Result<Vec<Url>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MOST_LIST_BYTES + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {path:?}"))?;
    ensure!(
        bytes.len() as u64 <= MOST_LIST_BYTES,
        "{path:?} is over 1 MiB, too large for a list of addresses"
    );
    parse_list(&bytes).map_err(|error| anyhow!("{path:?} {error}"))
}

pub fn parse_list(bytes: &[u8]) -> anyhow::Result<Vec<Url>> {
    let text = text::decode(bytes).map_err(|error| anyhow!("is {error}"))?;
    let mut urls = Vec::new();
    for (line, number) in text.replace("\r\n", "\n").split(['\n', '\r']).zip(1..) {
        let bare = line.split('#').next().unwrap_or_default();
        // A spreadsheet may quote a cell, and add empty ones.
        let bare = bare.trim_matches(|c: char| c.is_whitespace() || "\",;".contains(c));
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

async fn ask_all(endpoints: Vec<Endpoint>, patience: Duration) -> anyhow::Result<Vec<Receiver>> {
    let places = Arc::new(Semaphore::new(descriptors::room_for_connections(
        endpoints.len(),
    )));
    let start = |endpoint: Endpoint| {
        let places = places.clone();
        tokio::spawn(async move {
            let _place = places.acquire().await;
            let table = ask(&endpoint, patience).await;
            Receiver::new(
                endpoint.to_string(),
                table.map_err(|error| Failure::Other(error).line()),
            )
        })
    };
    let mut receivers = Vec::new();
    for answer in Vec::from_iter(endpoints.into_iter().map(start)) {
        receivers.push(answer.await?);
    }
    Ok(receivers)
}

async fn ask(endpoint: &Endpoint, patience: Duration) -> anyhow::Result<Table> {
    let client = Client::connect(std::slice::from_ref(endpoint), patience).await?;
    Ok(client.get("/api/v1/neighbors").await?.0)
}
