//! `rollcall check` validates a config, opening nothing, and `rollcall config` writes one.

use std::path::PathBuf;

use clap::Args;

use super::print;
use crate::config::{Config, commented_defaults};
use crate::process::failure::{Failure, printable};
use crate::status::identity::Identity;

#[derive(Debug, Args)]
pub struct CheckArgs {
    /// The TOML file to validate
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
}

pub fn config() -> Result<(), Failure> {
    print(commented_defaults()?.trim_end())
}

pub fn check(args: &CheckArgs) -> Result<(), Failure> {
    let config = Config::load(Some(&args.config)).map_err(Failure::BadCall)?;
    config.source().map_err(Failure::BadCall)?;
    let name = printable(&args.config.display().to_string());
    let description = Identity::of(&config).description;
    print(format_args!("{name} is valid: {description}"))
}
