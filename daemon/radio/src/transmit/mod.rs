//! From a slot to the samples of its burst. It does no I/O.
//!
//! The daemon's `scheduler` turns slots into requests, and the child's `queue` turns requests into
//! samples.

pub mod continuous;
pub mod queue;
pub mod scheduler;
pub mod statuses;
