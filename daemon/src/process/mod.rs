//! What concerns the process as a whole: its log, its descriptors, how it stops, and its exit status.

pub mod allocator;
pub mod clock;
pub mod descriptors;
pub mod failure;
pub mod log;
pub mod shutdown;
