//! The host's two clocks.

use rustix::time::{ClockId, clock_gettime};

/// Seconds on a clock that never steps, and that is the same in the child process.
pub fn monotonic_s() -> f64 {
    let time = clock_gettime(ClockId::Monotonic);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

pub fn unix_ns() -> i64 {
    let since_epoch = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_nanos() as i64
}
