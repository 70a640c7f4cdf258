//! The `[pipeline]` table, and all that a receiver is made from.

use std::num::NonZeroUsize;
use std::thread;

use rollcall_dsp::stages::SetEstimator;
use rollcall_dsp::{DetectorSettings, Profile};
use serde::{Deserialize, Serialize};

/// Beyond this, the stages ahead of the search cannot feed it.
const MAX_THREADS_BY_DEFAULT: usize = 4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PipelineTable {
    /// How many threads search. `None` suits the computer.
    pub threads: Option<NonZeroUsize>,
    /// How many other daemons run in this process, as in a testbed.
    #[serde(skip)]
    pub others: usize,
}

impl PipelineTable {
    /// However many daemons a process runs, their backlogs together are no more than `FULL_BACKLOGS` full ones.
    pub fn backlog_share(&self) -> f64 {
        const FULL_BACKLOGS: f64 = 6.0;
        (FULL_BACKLOGS / (1 + self.others) as f64).min(1.0)
    }
}

/// What a receiver is made from.
#[derive(Clone, Debug, PartialEq)]
pub struct ReceiverSettings {
    pub profile: Profile,
    pub detector: DetectorSettings,
    /// How many search, from [`search_threads`].
    pub threads: usize,
    /// Its share of the backlog that a live source may build up.
    pub backlog_share: f64,
}

/// The number of search threads, given the user's setting.
pub fn search_threads(wish: Option<NonZeroUsize>) -> usize {
    let threads = wish.map_or(usable_cores().min(MAX_THREADS_BY_DEFAULT), usize::from);
    threads.min(SetEstimator::MAX_IN_FLIGHT)
}

/// The cores that this process's affinity and quota leave it.
pub fn usable_cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}
