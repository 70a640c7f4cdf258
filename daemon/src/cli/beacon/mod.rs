//! `rollcall beacon`: what a mote's radio must send, and how to set it.

mod chips;

use std::path::PathBuf;

use anyhow::{Context, anyhow};
use clap::Args;
use rollcall_dsp::{Beacon, Profile, Timing};

use super::flags::parse_whole;
use super::print;
use crate::cli::flags::SetArgs;
use crate::config::Config;
use crate::process::failure::Failure;

const BYTES_A_LINE: usize = 12;
/// The air interface allows 32 chips before a burst, and a byte of preamble takes eight.
const RAMP_CHIPS: f64 = 24.0;

#[derive(Debug, Args)]
pub struct BeaconArgs {
    /// Whose beacon [default: the config's node id]
    #[arg(long, value_name = "ID", value_parser = parse_whole::<u32>, allow_negative_numbers = true)]
    node: Option<u32>,
    /// A TOML file of settings, with modulation = "gfsk" in [air]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    set: SetArgs,
    /// Print only the bytes, as one line of hex
    #[arg(long, group = "form")]
    hex: bool,
    /// Print only the bytes and settings, as C
    #[arg(long, group = "form")]
    c: bool,
    /// Print only the bytes and settings, as Rust
    #[arg(long, group = "form")]
    rust: bool,
}

pub fn beacon(args: &BeaconArgs) -> Result<(), Failure> {
    let burst = Burst::of(args).map_err(Failure::BadCall)?;
    print(match args {
        BeaconArgs { hex: true, .. } => burst.hex(),
        BeaconArgs { c: true, .. } => burst.c(),
        BeaconArgs { rust: true, .. } => burst.rust(),
        _ => burst.report(),
    })
}

struct Burst {
    air: Profile,
    node: u32,
    bytes: Vec<u8>,
}

impl Burst {
    fn of(args: &BeaconArgs) -> anyhow::Result<Self> {
        let Config { mut air, node, .. } = args.set.load(args.config.as_deref())?;
        if air.addresses {
            tracing::warn!(
                "these bytes prove no address or key; for that a mote needs `Keyed` of the rollcall-mote crate"
            );
        }
        // Fixed bytes cannot say whom a mote hears, so it sends the plain beacon.
        (air.acknowledge, air.addresses) = (false, false);
        let node = (args.node.or(node.id.and_then(|id| id.fixed())))
            .context("no node is named; add one, as in --node 3")?;
        (air.validate_id(node)).map_err(|error| anyhow!("--node: {error}"))?;
        let bits = Beacon::new(&air, node)?.air_bits().context(
            "this profile's modulation is \"psk\", which a mote's radio cannot send; \
             give a --config with modulation = \"gfsk\" in [air], \
             or write samples for an SDR with `rollcall synth beacon`",
        )?;
        let pack = |bits: &[bool]| {
            let places = bits.iter().zip((0..8).rev());
            places.map(|(&bit, place)| u8::from(bit) << place).sum()
        };
        let bytes = bits.chunks(8).map(pack).collect();
        Ok(Self { air, node, bytes })
    }

    fn hex(&self) -> String {
        let digits = self.bytes.iter().map(|byte| format!("{byte:02x}"));
        digits.collect()
    }

    fn c(&self) -> String {
        let (length, elements) = (self.bytes.len(), self.elements());
        format!(
            "{}#include <stdint.h>\n\
             static const uint8_t rollcall_beacon[{length}] = {{\n{elements}}};",
            self.comment()
        )
    }

    fn rust(&self) -> String {
        let (length, elements) = (self.bytes.len(), self.elements());
        format!(
            "{}pub const ROLLCALL_BEACON: [u8; {length}] = [\n{elements}];",
            self.comment()
        )
    }

    fn elements(&self) -> String {
        let line = |bytes: &[u8]| {
            let elements: String = bytes.iter().map(|byte| format!(" {byte:#04x},")).collect();
            format!("   {elements}\n")
        };
        self.bytes.chunks(BYTES_A_LINE).map(line).collect()
    }

    fn comment(&self) -> String {
        let lines = self.settings().map(|line| format!("// {line}\n"));
        lines.concat()
    }

    fn settings(&self) -> [String; 7] {
        let Self { air, node, bytes } = self;
        let milliseconds = |seconds: f64| rounded(seconds * 1e3);
        let deviation_hz = rounded(air.modulation_index * air.chip_rate / 2.0);
        [
            format!(
                "The beacon of node {node}: {} bits in {} bytes, each sent top bit first",
                air.burst_chips(),
                bytes.len()
            ),
            format!("  bit rate   {} bit/s", air.chip_rate),
            format!("  deviation  {deviation_hz} Hz either way; a 1 is the higher frequency"),
            match air.bt {
                0.0 => "  filter     none".into(),
                bt => format!("  filter     Gaussian, BT = {bt}"),
            },
            "  packet     fixed length; no sync word, CRC or whitening; a preamble of 0 or 1 byte"
                .into(),
            format!(
                "  ramp       at most {:.0} us",
                (RAMP_CHIPS / air.chip_rate * 1e6).floor()
            ),
            format!(
                "  slot       {} ms; {}",
                milliseconds(air.slot_s()),
                match air.timing {
                    Timing::Free => "at most one burst in each".into(),
                    Timing::Shared => format!(
                        "a burst starts within {} ms after the network's boundary",
                        milliseconds(air.guard_s())
                    ),
                }
            ),
        ]
    }

    fn report(&self) -> String {
        let verdicts =
            chips::ALL.map(|chip| format!("  {:<9}  {}", chip.name, chip.judge(&self.air)));
        let without_comment = |code: String| code.replacen(&self.comment(), "", 1);
        [
            self.settings().join("\n"),
            format!("Radio chips\n{}", verdicts.join("\n")),
            format!("Hex\n{}", self.hex()),
            format!("C\n{}", without_comment(self.c())),
            format!("Rust\n{}", without_comment(self.rust())),
        ]
        .join("\n\n")
    }
}

/// To three decimals.
fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}
