//! Tells the user when the computer cannot carry a testbed in real time.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use tokio::time::sleep;

use crate::status::hub::Hub;

const CHECK_INTERVAL: Duration = Duration::from_millis(500);
const ADVICE: &str = "`rollcall simulate` runs the same file in virtual time, and loses nothing";

#[derive(Default)]
pub struct Overload {
    has_warned: AtomicBool,
    /// The number of nodes that have ended, and had lost samples.
    nodes: AtomicUsize,
}

impl Overload {
    /// Warns once any node loses samples. It never returns.
    pub async fn watch(&self, hub: &Hub) {
        loop {
            sleep(CHECK_INTERVAL).await;
            if has_lost_samples(hub) && !self.has_warned.swap(true, Relaxed) {
                tracing::warn!(
                    "this computer cannot keep up with the testbed, so its nodes miss bursts; {ADVICE}"
                );
            }
        }
    }

    /// Counts a node that has ended.
    pub fn add_up(&self, hub: &Hub) {
        self.nodes.fetch_add(has_lost_samples(hub).into(), Relaxed);
    }

    pub fn warn_at_the_end(&self, nodes: usize) {
        if let behind @ 1.. = self.nodes.load(Relaxed) {
            tracing::warn!(
                "this computer could not keep up: {behind} of {nodes} nodes lost samples; {ADVICE}"
            );
        }
    }
}

/// Samples are lost when a pipeline sheds them, or when a simulated radio is read too late and overflows.
fn has_lost_samples(hub: &Hub) -> bool {
    let snapshot = hub.snapshot();
    snapshot.pipeline.shed_samples() > 0
        || snapshot
            .discovery
            .gaps_by_cause
            .contains_key(&"overflow".into())
}
