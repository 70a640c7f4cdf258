//! What a read of a recording gives.

/// Why samples went unheard.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum GapCause {
    /// A recording begins some way into the stream that it was taken from.
    Unrecorded,
    /// The radio produced samples faster than they were taken.
    Overflow,
    /// The radio lost samples without saying so.
    Loss,
    /// The radio had failed, and was not yet open again.
    Downtime,
    /// We were sending.
    OwnBurst,
    /// The source was paused.
    Sleep,
}

/// The outcome of one read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Chunk {
    /// The buffer holds the next samples.
    Samples,
    /// As `Samples`, but `count` were not usable numbers and are now zero. The count includes those of earlier
    /// buffers that went unreported. In this buffer they begin at index `first`.
    Damaged { first: usize, count: u64 },
    /// The recording leaves out this many samples.
    Gap { samples: u64, cause: GapCause },
    /// Nothing came within about 100 ms.
    Idle,
    /// The recording is over.
    End,
}
