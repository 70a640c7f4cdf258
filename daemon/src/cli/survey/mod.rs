//! `rollcall survey`: asks many daemons at once, and gives the network's link matrix.

pub mod formats;
pub mod heat_map;
pub mod matrix;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use clap::{Args, ValueEnum};
use rollcall_files::atomic;
use tokio::sync::Semaphore;

use self::matrix::{Matrix, Receiver};
use super::client::{Client, Endpoint};
use super::daemons::DaemonArgs;
use super::flags::parse_svg_path;
use super::{print, remote};
use crate::process::descriptors;
use crate::process::failure::Failure;
use crate::services::http::status::Table;

#[derive(Debug, Args)]
pub struct SurveyArgs {
    #[command(flatten)]
    daemons: DaemonArgs,
    /// How to write the matrix
    #[arg(long, value_name = "NAME", default_value = "table")]
    format: Format,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// Also draw a heat map, as SVG. With several frequencies, each gets a file such as FILE.868.1MHz.svg
    #[arg(long, value_name = "FILE.svg", value_parser = parse_svg_path)]
    plot: Option<PathBuf>,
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
    let (urls, _) = args.daemons.load().map_err(Failure::BadCall)?;
    let endpoints = urls.into_iter().map(Endpoint::Http).collect();
    remote::run(async {
        let matrix = Matrix::new(ask_all(endpoints, args.daemons.timeout).await?);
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
