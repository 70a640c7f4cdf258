//! `rollcall probe`: lists radios, and says whether and how each can run the profile.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use clap::Args;
use rollcall_radio::probe::{DeviceInfo, Found, LOCAL_SEARCHES, Requirements, Support, Verdict};
use rollcall_radio::{ChainInUse, probe, validate_args};
use serde_json::{Value, json};

use super::print;
use crate::cli::flags::SetArgs;
use crate::config::SourceSettings;
use crate::process::failure::{Failure, printable};
use crate::process::shutdown::Shutdown;
use rollcall_files::units;

/// A longer list of rates is shown by its ends.
const MAX_SPANS_SHOWN: usize = 4;

struct FoundRadio {
    args: String,
    outcome: anyhow::Result<(DeviceInfo, Verdict)>,
}

#[derive(Debug, Args)]
pub struct ProbeArgs {
    /// Which radios, such as driver=uhd [default: the config's, or those on this computer]
    pub args: Option<String>,
    /// Let every installed driver search, on the network too
    #[arg(long, conflicts_with = "args")]
    pub network: bool,
    /// A TOML file with the profile to judge by
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    #[command(flatten)]
    pub set: SetArgs,
    /// How long a driver may take over each search and each radio
    #[arg(long, value_name = "DURATION", default_value = "60s")]
    #[arg(value_parser = units::duration)]
    pub timeout: Duration,
    /// Write one JSON object
    #[arg(long)]
    pub json: bool,
}

pub fn probe(args: &ProbeArgs) -> Result<(), Failure> {
    let shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let (searches, required) = prepare(args).map_err(Failure::BadCall)?;
    let mut radios = Vec::new();
    for found in find_all(&searches, args.timeout, &shutdown) {
        let info = probe::inspect(&found.args, required.channel, args.timeout);
        if shutdown.is_requested() {
            break;
        }
        let lasting_args = found.lasting_args(info.as_ref().ok());
        let outcome = info.map(|info| {
            let verdict = Verdict::of(&lasting_args, &info, &required);
            (info, verdict)
        });
        let radio = FoundRadio {
            args: lasting_args,
            outcome,
        };
        if !args.json {
            print(radio.text())?;
        }
        radios.push(radio);
    }
    if args.json {
        print(json!({"radios": Value::from_iter(radios.iter().map(FoundRadio::json))}))?;
    }
    if shutdown.is_requested() || radios.iter().any(|radio| radio.outcome.is_ok()) {
        return Ok(());
    }
    Err(Failure::Other(match radios.is_empty() {
        true => nothing_found(&searches),
        false => anyhow!("no radio that was found could be opened"),
    }))
}

/// What to search for, and what the radios are wanted for.
fn prepare(args: &ProbeArgs) -> anyhow::Result<(Vec<String>, Requirements)> {
    ensure!(cfg!(feature = "soapy"), probe::NOT_BUILT);
    ensure!(
        !args.timeout.is_zero(),
        "--timeout is 0; give a time such as 60s"
    );
    let config = args.set.load(args.config.as_deref())?;
    let configured = match config.source()? {
        SourceSettings::Radio(settings) if settings.protocol.is_none() => Some(settings),
        _ => None,
    };
    let searches = match (&args.args, &configured) {
        (Some(given), _) => {
            validate_args(given)
                .map_err(|error| anyhow!(error.to_string().replace("radio.args", "ARGS")))?;
            vec![given.clone()]
        }
        _ if args.network => vec![String::new()],
        (None, Some(radio)) => vec![radio.args.clone()],
        (None, None) => LOCAL_SEARCHES.map(String::from).into(),
    };
    let required = Requirements {
        sample_rate: config.live_sample_rate()?,
        is_rate_given: config.gives_sample_rate(),
        frequency_hz: config.frequency_hz(),
        offset_hz: configured.as_ref().map_or(0.0, |radio| radio.offset_hz),
        channel: configured.as_ref().map_or(0, |radio| radio.channel),
        air: config.air,
    };
    Ok((searches, required))
}

/// A driver that fails costs only its own search.
fn find_all(searches: &[String], limit: Duration, shutdown: &Shutdown) -> Vec<Found> {
    let mut all = Vec::new();
    for search in searches.iter().take_while(|_| !shutdown.is_requested()) {
        let found = probe::find(search, limit).unwrap_or_else(|error| {
            tracing::warn!("the search for {search:?} failed: {error:#}");
            Vec::new()
        });
        if found.iter().any(|radio| radio.shares_usb) {
            tracing::warn!(
                "several Plutos are on USB, where none has a lasting name; give each its own \
                 hostname and address, and put that hostname in its args"
            );
        }
        for radio in found {
            match all.contains(&radio) {
                true => {
                    let args = radio.args;
                    tracing::warn!("several radios answer to {args:?}; give each its own serial")
                }
                false => all.push(radio),
            }
        }
    }
    all
}

fn nothing_found(searches: &[String]) -> anyhow::Error {
    let advice = "check that it is plugged in and that its SoapySDR module is installed";
    match searches {
        [search] if search.is_empty() => anyhow!("no radio was found; {advice}"),
        [search] => anyhow!("no radio answers to {search:?}; {advice}"),
        _ => anyhow!(
            "no radio was found on this computer; {advice}. For a Pluto, a radio on the network \
             or another driver, name it, as in `rollcall probe driver=plutosdr`, or add --network"
        ),
    }
}

impl FoundRadio {
    fn json(&self) -> Value {
        match &self.outcome {
            Err(error) => json!({"args": self.args, "error": format!("{error:#}")}),
            Ok((info, verdict)) => json!({
                "args": self.args,
                "hardware": info.hardware_key,
                "driver": verdict.driver,
                "receive": verdict.receive,
                "transmit": verdict.transmit,
                "config": verdict.config,
            }),
        }
    }

    fn text(&self) -> String {
        let (rows, config) = match &self.outcome {
            Err(error) => (vec![("cannot open", format!("{error:#}"))], None),
            Ok((info, verdict)) => (rows(info, verdict), verdict.config.as_ref()),
        };
        let shown = rows.iter().filter(|(_, value)| !value.is_empty());
        let table: String = shown
            .map(|(name, value)| format!("  {name:<15}{}\n", printable(value)))
            .collect();
        let config = config.map_or(String::new(), |config| format!("\n{config}"));
        format!("{}\n{table}{config}", printable(&self.args))
    }
}

fn rows(info: &DeviceInfo, verdict: &Verdict) -> Vec<(&'static str, String)> {
    let answer = |support: &Support| {
        format!(
            "{}: {}",
            if support.able { "yes" } else { "no" },
            support.detail
        )
    };
    let starts_at = |chain: Option<&ChainInUse>| chain.map(ToString::to_string).unwrap_or_default();
    vec![
        (
            "hardware",
            format!("{} ({} driver)", info.hardware_key, verdict.driver),
        ),
        ("serial", info.serial.clone().unwrap_or_default()),
        ("tunes to", in_millions(&info.frequencies_hz, "MHz")),
        ("samples at", in_millions(&info.sample_rates, "MS/s")),
        ("antennas", info.antennas.join(", ")),
        ("gains", info.gains.join(", ")),
        (
            "RX starts at",
            starts_at(Some(&info.receive).filter(|_| info.receive_channels > 0)),
        ),
        ("TX starts at", starts_at(info.transmit.as_ref())),
        ("clock sources", info.clock_sources.join(", ")),
        ("time sources", info.time_sources.join(", ")),
        ("can receive", answer(&verdict.receive)),
        ("can transmit", answer(&verdict.transmit)),
    ]
}

fn in_millions(spans: &[RangeInclusive<f64>], unit: &str) -> String {
    let describe = |span: &RangeInclusive<f64>| {
        let [start, end] = [span.start(), span.end()].map(|value| value.round() / 1e6);
        match start == end {
            true => start.to_string(),
            false => format!("{start} to {end}"),
        }
    };
    let mut shown: Vec<String> = spans.iter().map(describe).collect();
    if shown.len() > MAX_SPANS_SHOWN {
        shown.splice(2..shown.len() - 1, ["...".into()]);
    }
    match shown.is_empty() {
        true => String::new(),
        false => format!("{} {unit}", shown.join(", ")),
    }
}
