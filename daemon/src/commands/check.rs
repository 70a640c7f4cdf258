//! `rollcall check`: validates a config, opening nothing.

use super::{introduction, print};
use crate::cli::CheckArgs;
use crate::config::Config;
use crate::failure::{Failure, printable};

pub fn check(args: &CheckArgs) -> Result<(), Failure> {
    let config = Config::load(Some(&args.config)).map_err(Failure::BadCall)?;
    let source = config.source().map_err(Failure::BadCall)?;
    let name = printable(&args.config.display().to_string());
    let introduction = introduction(&config, &source);
    print(format_args!("{name} is valid: {introduction}"))
}
