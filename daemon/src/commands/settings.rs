//! `rollcall check` validates a config, opening nothing, and `rollcall config` writes one.

use super::print;
use crate::cli::CheckArgs;
use crate::config::{Config, commented_defaults};
use crate::failure::{Failure, printable};
use crate::identity::Identity;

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
