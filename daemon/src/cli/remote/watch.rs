//! `rollcall watch`: a running daemon's events, as they happen.

use std::io::{self, ErrorKind, Write};
use std::num::NonZeroU64;

use anyhow::{Context, anyhow};
use clap::Args;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Deserialize;

use super::{QueryArgs, printable_json, run};
use crate::cli::client::{Events, News};
use crate::cli::flags::parse_count;
use crate::cli::text;
use crate::cli::text::RecentGaps;
use crate::process::failure::{Failure, printable};
use crate::status::event::Event;

#[derive(Debug, Args)]
pub struct WatchArgs {
    #[command(flatten)]
    query: QueryArgs,
    /// Stop after this many events
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    #[arg(value_parser = parse_count::<NonZeroU64>)]
    count: Option<NonZeroU64>,
    /// Leave the single bursts out of the JSON, as the text does
    #[arg(long)]
    no_detections: bool,
}

/// What every event has, even one of a newer daemon.
#[derive(Deserialize)]
struct Kind {
    event: String,
}

pub fn watch(args: &WatchArgs) -> Result<(), Failure> {
    run(async {
        let client = args.query.connect().await?;
        let with_detections = args.query.json && !args.no_detections;
        let events = client.events(with_detections).await?;
        tracing::info!("watching {}", printable(&events.endpoint().to_string()));
        Ok(follow(events, args).await?)
    })
}

async fn follow(mut events: Events, args: &WatchArgs) -> anyhow::Result<()> {
    let mut left = args.count.map_or(u64::MAX, NonZeroU64::get);
    let mut recent_gaps = RecentGaps::default();
    while left > 0 && !has_reader_left() {
        let json = match events.next().await? {
            News::Event(json) => json,
            News::Alive => continue,
            News::End => {
                tracing::info!("the daemon has stopped, or a reload has moved it");
                break;
            }
        };
        let kind: Kind = serde_json::from_str(&json)
            .map_err(|_| anyhow!("{} sent something that is no event", events.endpoint()))?;
        let out = &mut io::stdout().lock();
        let written = match serde_json::from_str::<Event>(&json) {
            Ok(event) if !args.query.json => match recent_gaps.is_repeat(&event) {
                true => continue,
                false => text::write(out, &event),
            },
            _ if !args.query.json && kind.event == "lagged" => {
                writeln!(out, "some events were lost, since we read too slowly")
            }
            _ => writeln!(out, "{}", printable_json(&json)),
        };
        match written {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
            written => written.context("cannot write to standard output")?,
        }
        left -= 1;
    }
    Ok(())
}

/// On a quiet network, it might be hours before a failed write shows that the reader has gone.
fn has_reader_left() -> bool {
    let stdout = io::stdout();
    // Errors and hang-ups are reported without being asked for.
    let mut watched = [PollFd::new(&stdout, PollFlags::empty())];
    poll(&mut watched, Some(&Timespec::default())).is_ok_and(|ready| ready > 0)
}
