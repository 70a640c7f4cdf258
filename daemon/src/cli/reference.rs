//! `rollcall completions`, and the man pages for the package. Both come from the command line.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

use super::print;
use crate::cli;
use crate::process::failure::Failure;

/// What the help does not say, in roff, for the first page.
const CLOSING_SECTIONS: &str = include_str!("reference.roff");
const SEE_FIRST_PAGE: &str = ".SH \"SEE ALSO\"\n.BR rollcall (1)\n";

pub fn completions(shell: Shell) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut public_commands(), "rollcall", &mut script);
    print(String::from_utf8_lossy(&script).trim_end())
}

pub fn man_pages(directory: &Path) -> Result<(), Failure> {
    let mut root = public_commands().disable_help_subcommand(true);
    root.build();
    let written = fs::create_dir_all(directory)
        .and_then(|()| write_pages(&root, CLOSING_SECTIONS, directory));
    Ok(written.with_context(|| format!("cannot write man pages into {directory:?}"))?)
}

/// The command line without its hidden commands, which a completion script would offer.
fn public_commands() -> Command {
    let all = cli::definition();
    let public = all.get_subcommands().filter(|one| !one.is_hide_set());
    Command::new("rollcall")
        .version(env!("CARGO_PKG_VERSION"))
        .about(all.get_about().cloned().unwrap_or_default())
        .subcommand_required(true)
        .subcommands(public.cloned())
}

/// Writes the page of `command`, and those of the commands under it.
fn write_pages(command: &Command, closing: &str, directory: &Path) -> io::Result<()> {
    let page = Man::new(command.clone())
        .source(concat!("rollcall ", env!("CARGO_PKG_VERSION")))
        // An empty argument would be left out, and shift the others in the title line.
        .date("\"\"");
    let mut file = fs::File::create(directory.join(page.get_filename()))?;
    page.render(&mut file)?;
    file.write_all(closing.as_bytes())?;
    (command.get_subcommands()).try_for_each(|one| write_pages(one, SEE_FIRST_PAGE, directory))
}
