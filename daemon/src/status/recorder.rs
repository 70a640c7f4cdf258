//! The recorder's state and counters.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

#[derive(Clone, Copy, Debug, Default)]
pub struct RecorderStats {
    pub active: bool,
    pub bytes: u64,
}

/// What the recorder's thread shares with those that feed and watch it.
#[derive(Default)]
pub struct RecorderState {
    pub stopped: AtomicBool,
    /// Samples on their way to the thread.
    pub backlog: AtomicU64,
    pub bytes: AtomicU64,
}

impl RecorderState {
    /// Tells whether this is the first reason, which is the one to log.
    pub fn stop(&self) -> bool {
        !self.stopped.swap(true, Relaxed)
    }

    pub fn stats(&self) -> RecorderStats {
        RecorderStats {
            active: !self.stopped.load(Relaxed),
            bytes: self.bytes.load(Relaxed),
        }
    }
}
