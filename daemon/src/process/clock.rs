//! The wall clock, in the seconds that users see.

use std::time::{SystemTime, UNIX_EPOCH};

pub fn unix_s(time: SystemTime) -> f64 {
    let since_1970 = time.duration_since(UNIX_EPOCH);
    since_1970.unwrap_or_default().as_secs_f64()
}
