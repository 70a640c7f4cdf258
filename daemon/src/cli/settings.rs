//! `rollcall check` validates a config, opening no radio or port, and `rollcall config` writes one.

use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, anyhow};
use clap::Args;
use rand::TryRngCore;
use rand::rngs::OsRng;
use rollcall_dsp::{CrossCorrelation, Modulation, Profile, Resemblance};
use rollcall_experiments::simulation::Phy;
use rollcall_files::keys;
use rollcall_protocol::Tuning;

use super::plan::text::four_digits;
use super::text::count;
use super::{print, testbed};
use crate::cli::flags::SetArgs;
use crate::config::{Config, commented_defaults};
use crate::process::failure::{Failure, printable};
use crate::status::air;
use crate::status::identity::Identity;

/// From this cross-correlation on, either id explains four fifths of the other's power.
const TOO_ALIKE: f32 = 0.9;
/// A codebook of one sequence's shifts has thousands of such pairs.
const MAX_WARNINGS: usize = 5;
const HIGHEST_AUTO_P_TRANSMIT: f64 = 0.5;

#[derive(Debug, Args)]
pub struct CheckArgs {
    /// The TOML file to validate
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
    #[command(flatten)]
    pub set: SetArgs,
}

pub fn config() -> Result<(), Failure> {
    print(commented_defaults()?.trim_end())
}

#[derive(Debug, Args)]
pub struct KeygenArgs {
    /// The file to make. Only its owner can read it
    file: PathBuf,
}

pub fn keygen(KeygenArgs { file }: &KeygenArgs) -> Result<(), Failure> {
    let mut secret = keys::Secret::default();
    OsRng
        .try_fill_bytes(&mut secret)
        .context("the system gives no random numbers")?;
    keys::create(file, &secret).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Failure::BadCall(anyhow!(
            "{file:?} exists, and a key is never replaced; choose another name"
        )),
        _ => Failure::Other(anyhow!("cannot write {file:?}: {error}")),
    })?;
    tracing::info!(
        "wrote a new key to {file:?}; name it as key_file under [network] on every node"
    );
    Ok(())
}

pub fn check(args: &CheckArgs) -> Result<(), Failure> {
    let config = args
        .set
        .load(Some(&args.config))
        .map_err(Failure::BadCall)?;
    config.source().map_err(Failure::BadCall)?;
    config.keys().map_err(Failure::BadCall)?;
    config.warn_of_ignored_settings();
    let name = printable(&args.config.display().to_string());
    let description = match &config.testbed {
        Some(_) => {
            let (nodes, _) =
                testbed::prepare(&config, &Phy::Model(None)).map_err(Failure::BadCall)?;
            format!("a testbed of {}", count(nodes.len() as u64, "node"))
        }
        None => Identity::of(&config).description,
    };
    print(format_args!("{name} is valid: {description}"))?;
    print(airtime(&config))?;
    let profile = &config.air;
    if profile.addresses && config.testbed.is_none() {
        print(format_args!(
            "address on this computer: {}",
            config.address()
        ))?;
    }
    if profile.modulation != Modulation::Psk || profile.signatures.is_some() {
        print(format_args!("beacon: {}", air::describe(profile)))?;
    }
    match profile.signatures {
        Some(_) => judge_signatures(profile),
        None => Ok(()),
    }
}

/// What a regulator asks of a transmitter.
fn airtime(config: &Config) -> String {
    let (air, cap) = (&config.air, config.max_duty_cycle());
    let p_transmit = match config.protocol.p_transmit {
        Tuning::Fixed(p_transmit) => p_transmit,
        _ => HIGHEST_AUTO_P_TRANSMIT,
    };
    let wanted = p_transmit * air.burst_s() / air.slot_s();
    let why = match wanted > cap {
        true => "by max_duty_cycle",
        false => "in a round",
    };
    format!(
        "occupied bandwidth {} kHz, bursts of {} ms, duty cycle up to {} % {why}",
        four_digits(air.bandwidth_hz() / 1e3),
        four_digits(air.burst_s() * 1e3),
        four_digits(100.0 * wanted.min(cap)),
    )
}

fn judge_signatures(profile: &Profile) -> Result<(), Failure> {
    let found = CrossCorrelation::of(profile).context("cannot compare the signatures")?;
    let Some(worst) = found.pairs.first() else {
        return Ok(());
    };
    let [first, second] = worst.nodes;
    print(format_args!(
        "worst cross-correlation: {:.2} ({:.1} dB), of ids {first} and {second} {}",
        worst.magnitude,
        20.0 * worst.magnitude.max(1e-5).log10(),
        offsets(worst)
    ))?;
    if !found.is_complete {
        print(format_args!(
            "the codebook is too large to search in full: that is of ids 1 to {}, with carriers up to {:.0} Hz apart",
            found.nodes, found.cfo_hz
        ))?;
    }
    let twins = found
        .pairs
        .partition_point(|pair| pair.magnitude >= TOO_ALIKE);
    for pair in &found.pairs[..twins.min(MAX_WARNINGS)] {
        let ([first, second], magnitude) = (pair.nodes, pair.magnitude);
        tracing::warn!(
            "ids {first} and {second} cannot be told apart: they correlate to {magnitude:.2} {}; replace one of them",
            offsets(pair)
        );
    }
    if twins > MAX_WARNINGS {
        tracing::warn!("in all, {twins} pairs of ids cannot be told apart");
    }
    Ok(())
}

fn offsets(pair: &Resemblance) -> String {
    let chips = pair.delay_chips.unsigned_abs();
    let plural = if chips == 1 { "" } else { "s" };
    format!(
        "when {chips} chip{plural} and {:.0} Hz apart",
        pair.cfo_hz.abs()
    )
}
