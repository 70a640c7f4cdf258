//! `rollcall discover`: starts a round now.

use super::{DaemonArgs, run};
use crate::cli::client::Endpoint;
use crate::cli::print;
use crate::process::failure::Failure;

pub fn discover(args: &DaemonArgs) -> Result<(), Failure> {
    run(async {
        let can_control = |endpoint: &Endpoint| matches!(endpoint, Endpoint::Socket(_));
        args.connect(can_control).await?.start_round().await?;
        print("a round has started")
    })
}
