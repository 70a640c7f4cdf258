//! `rollcall locate`: where senders are, from the logs of several gateways.

pub mod feed;
mod formats;
pub mod places;
mod plot;

use std::collections::BTreeSet;
use std::io::{self, BufRead, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use clap::Args;
use rollcall_files::{atomic, units};
use rollcall_locate::Locator;

use self::feed::{Heard, News, Unused};
use self::formats::{Format, Writer};
use self::places::Places;
use self::plot::Tracks;
use super::flags::{SetArgs, parse_svg_path};
use super::logs::{self, Lines};
use crate::config::Config;
use crate::process::failure::{Failure, printable};

const MIN_EVERY: Duration = Duration::from_millis(100);
const MAX_EVERY: Duration = Duration::from_secs(3600);
const MAX_NAMES_TOLD: usize = 8;

#[derive(Debug, Args)]
pub struct LocateArgs {
    /// What `run --json`, `detect --json` or `testbed --json` wrote at the gateways
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,
    #[command(flatten)]
    site: SiteArgs,
    /// The gateways' TOML file, for its profile. A testbed's file gives the places too [default: the default profile]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    set: SetArgs,
    /// How to write the fixes
    #[arg(long, value_name = "NAME", default_value = "table")]
    format: Format,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// Also draw the gateways and the tracks, as SVG
    #[arg(long, value_name = "FILE.svg", value_parser = parse_svg_path)]
    plot: Option<PathBuf>,
}

#[derive(Debug, Args)]
pub struct SiteArgs {
    /// A CSV file with a row for each gateway and each known sender. Its columns are receiver, node, x_m and y_m or
    /// latitude and longitude, and perhaps height_m
    #[arg(long, value_name = "FILE")]
    pub places: Option<PathBuf>,
    /// How often to give each sender's place
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = parse_every)]
    pub every: Duration,
    /// How high the senders to be placed are [default: as the known ones]
    #[arg(long, value_name = "METRES", value_parser = parse_height, allow_negative_numbers = true)]
    pub height_m: Option<f64>,
}

fn parse_every(text: &str) -> Result<Duration, &'static str> {
    (units::duration(text)
        .ok()
        .filter(|every| (MIN_EVERY..=MAX_EVERY).contains(every)))
    .ok_or("give 100ms to 1h")
}

fn parse_height(text: &str) -> Result<f64, &'static str> {
    (text.parse().ok().filter(|metres: &f64| metres.abs() <= 1e5))
        .ok_or("give a number of metres, up to 100000")
}

impl SiteArgs {
    /// Those of the file, or else those of a testbed's nodes.
    pub fn places(&self, config: &Config) -> anyhow::Result<Option<Places>> {
        let of_testbed = || {
            config.testbed.as_ref().map(|testbed| {
                Places::of_testbed(&testbed.members(&config.air), config.picks_code())
            })
        };
        Ok(self
            .places
            .as_deref()
            .map(Places::load)
            .transpose()?
            .or_else(of_testbed))
    }
}

pub fn locate(args: &LocateArgs) -> Result<(), Failure> {
    let format = if args.json { Format::Json } else { args.format };
    let prepare = || {
        let config = args.set.load(args.config.as_deref())?;
        let places = args
            .site
            .places(&config)?
            .context("give the gateways' places with --places")?;
        let locator = places.locator(
            &config.air,
            args.site.every.as_secs_f64(),
            args.site.height_m,
        )?;
        ensure!(
            format != Format::Geojson || places.degrees(0.0, 0.0).is_some(),
            "GeoJSON needs places with a latitude and a longitude"
        );
        let open = |path| {
            Ok(Log {
                path,
                lines: logs::open(path)?,
                next: None,
            })
        };
        let logs = args
            .logs
            .iter()
            .map(|path| open(path.as_path()))
            .collect::<anyhow::Result<Vec<_>>>()?;
        anyhow::Ok((places, locator, logs))
    };
    let (places, mut locator, mut logs) = prepare().map_err(Failure::BadCall)?;
    let (mut writer, mut tracks, mut skipped) = (
        Writer::new(format, &places, io::stdout().lock()),
        Tracks::default(),
        Skipped::default(),
    );
    let mut write = |locator: &mut Locator| {
        std::iter::from_fn(|| locator.poll_fix()).try_for_each(|fix| {
            tracks.add(fix);
            writer.write(&fix)
        })
    };
    for log in &mut logs {
        log.advance(&places, &mut skipped)
            .map_err(Failure::BadCall)?;
    }
    let mut written = Ok(());
    while written.is_ok() {
        let waiting = logs.iter_mut().filter_map(|log| Some((log.next?, log)));
        let Some((heard, log)) = waiting.min_by(|a, b| a.0.unix_time_s.total_cmp(&b.0.unix_time_s))
        else {
            break;
        };
        heard.hand_to(&mut locator);
        log.advance(&places, &mut skipped)
            .map_err(Failure::BadCall)?;
        written = write(&mut locator);
    }
    locator.finish();
    match written
        .and_then(|()| write(&mut locator))
        .and_then(|()| writer.finish())
    {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => return Ok(()),
        written => written.context("cannot write to standard output")?,
    }
    if args.site.places.is_none() {
        // A testbed's senders log too, but are not gateways.
        skipped.unplaced.clear();
    }
    let notes = skipped.notes(&places, locator.late_sightings());
    if let Some(cause) = locator.shortfall() {
        let causes = [cause.to_string()].into_iter().chain(notes);
        return Err(Failure::BadCall(anyhow!(
            "{}",
            Vec::from_iter(causes).join("; ")
        )));
    }
    notes.iter().for_each(|note| tracing::warn!("{note}"));
    if let Some(path) = &args.plot {
        atomic::replace(
            path,
            &tracks.to_svg(&places).context("cannot draw the tracks")?,
        )?;
    }
    Ok(())
}

struct Log<'a, R> {
    path: &'a Path,
    lines: Lines<R>,
    next: Option<Heard>,
}

impl<R: BufRead> Log<'_, R> {
    fn advance(&mut self, places: &Places, skipped: &mut Skipped) -> anyhow::Result<()> {
        self.next = None;
        while let Some(json) = self
            .lines
            .next_json()
            .with_context(|| format!("cannot read {:?}", self.path))?
        {
            match Heard::parse(json, places) {
                Ok(heard) => {
                    skipped.heard.insert(heard.gateway);
                    if let News::Conflict(node) = heard.news
                        && skipped.conflicts.len() < MAX_NAMES_TOLD
                    {
                        skipped.conflicts.insert(node);
                    }
                    self.next = Some(heard);
                    break;
                }
                Err(Unused::Unreadable) => {
                    _ = skipped.unreadable.get_or_insert_with(|| {
                        format!("line {} of {:?}", self.lines.number, self.path)
                    })
                }
                Err(Unused::Unplaced(name)) if skipped.unplaced.len() < MAX_NAMES_TOLD => {
                    _ = skipped.unplaced.insert(name)
                }
                Err(Unused::Undated) => skipped.has_undated = true,
                Err(_) => {}
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Skipped {
    /// The first such line.
    unreadable: Option<String>,
    unplaced: BTreeSet<String>,
    has_undated: bool,
    conflicts: BTreeSet<u32>,
    /// The gateways that the logs have events of.
    heard: BTreeSet<usize>,
}

impl Skipped {
    fn notes(&self, places: &Places, late: u64) -> Vec<String> {
        let silent = places
            .gateways
            .iter()
            .enumerate()
            .filter(|(index, _)| !self.heard.contains(index));
        let silent = Vec::from_iter(silent.map(|(_, (name, _))| name));
        let names = Vec::from_iter(
            self.unplaced
                .iter()
                .map(|name| format!("{:?}", printable(name))),
        );
        [
            (self.unreadable.as_ref()).map(|line| format!("lines that are no events were skipped, from {line} on")),
            (!names.is_empty()).then(|| format!("receivers with no place were left out: {}", names.join(", "))),
            (!silent.is_empty()).then(|| format!("the logs have nothing from the gateways {silent:?}; names must match exactly, in UTF-8")),
            (!self.conflicts.is_empty()).then(|| format!("the ids {:?} were left out while two senders had each", self.conflicts)),
            (self.has_undated).then(|| "detections with no unix_time_s were left out; a recording must say when it began".into()),
            (late > 0).then(|| format!("{late} detections came out of order and were left out; give each gateway's log as a file of its own")),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}
