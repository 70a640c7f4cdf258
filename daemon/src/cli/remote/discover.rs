//! `rollcall discover`: starts a round, now or at a given time.

use std::time::SystemTime;

use clap::Args;

use super::{DaemonArgs, run};
use crate::cli::client::{Client, Endpoint};
use crate::cli::print;
use crate::process::clock::unix_s;
use crate::process::failure::Failure;
use crate::status::hub::RoundRequest;

/// Time enough to tell every node of a testbed of a round.
const TESTBED_LEAD_S: f64 = 1.0;

#[derive(Debug, Args)]
pub struct DiscoverArgs {
    #[command(flatten)]
    daemon: DaemonArgs,
    /// Start at this Unix time, or at one such as 2030-01-31T12:00:00Z, within a year [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<f64>,
    /// Begin with no table and no tracks, as a node that has just been switched on
    #[arg(long)]
    fresh: bool,
}

pub fn discover(args: &DiscoverArgs) -> Result<(), Failure> {
    run(async {
        let mut request = RoundRequest {
            at_unix_s: args.at,
            is_fresh: args.fresh,
        };
        let members = args.daemon.testbed_members().map_err(Failure::BadCall)?;
        let can_control = |endpoint: &Endpoint| matches!(endpoint, Endpoint::Socket(_));
        if members.is_empty() {
            args.daemon
                .connect(can_control)
                .await?
                .start_round(request)
                .await?;
        } else {
            request
                .at_unix_s
                .get_or_insert(unix_s(SystemTime::now()) + TESTBED_LEAD_S);
        }
        for candidates in members {
            let client = Client::connect(&candidates, args.daemon.timeout).await?;
            client.start_round(request).await?;
        }
        match request.at_unix_s {
            Some(at) => print(format_args!(
                "a round starts in {:.1} s",
                at - unix_s(SystemTime::now())
            )),
            None => print("a round has started"),
        }
    })
}

pub fn parse_time(text: &str) -> Result<f64, &'static str> {
    let dated = || humantime::parse_rfc3339_weak(text).ok().map(unix_s);
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds: &f64| seconds.is_finite());
    (seconds.or_else(dated)).ok_or("give seconds since 1970, as `date +%s` does, or a time in UTC such as 2030-01-31T12:00:00Z")
}
