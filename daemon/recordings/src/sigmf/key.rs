//! Every metadata key that we read or write.

// The global object.
pub const VERSION: &str = "core:version";
pub const DATATYPE: &str = "core:datatype";
pub const SAMPLE_RATE: &str = "core:sample_rate";
/// The rate's name in drafts of 0.0.1, which had it in each capture.
pub const SAMPLING_RATE: &str = "core:sampling_rate";
pub const NUM_CHANNELS: &str = "core:num_channels";
pub const FIRST_INDEX: &str = "core:offset";
pub const DATASET: &str = "core:dataset";
pub const METADATA_ONLY: &str = "core:metadata_only";
pub const TRAILING_BYTES: &str = "core:trailing_bytes";
pub const DESCRIPTION: &str = "core:description";
pub const RECORDER: &str = "core:recorder";
pub const EXTENSIONS: &str = "core:extensions";
pub const AIR: &str = "rollcall:air";
pub const OFFSET_HZ: &str = "rollcall:offset_hz";
pub const ORIGIN_INDEX: &str = "rollcall:origin_index";
pub const OWN_NODE: &str = "rollcall:own_node";

// Captures. An annotation has a start too.
pub const SAMPLE_START: &str = "core:sample_start";
pub const GLOBAL_INDEX: &str = "core:global_index";
pub const HEADER_BYTES: &str = "core:header_bytes";
pub const FREQUENCY: &str = "core:frequency";
pub const DATETIME: &str = "core:datetime";
pub const GAP: &str = "rollcall:gap";
pub const SLOT_ORIGIN_S: &str = "rollcall:slot_origin_s";

// Annotations.
pub const SAMPLE_COUNT: &str = "core:sample_count";
pub const FREQ_LOWER_EDGE: &str = "core:freq_lower_edge";
pub const FREQ_UPPER_EDGE: &str = "core:freq_upper_edge";
pub const LABEL: &str = "core:label";
pub const COMMENT: &str = "core:comment";
pub const GENERATOR: &str = "core:generator";
pub const NODE: &str = "rollcall:node";
pub const TIME_S: &str = "rollcall:time_s";
pub const CFO_HZ: &str = "rollcall:cfo_hz";
pub const SNR_DB: &str = "rollcall:snr_db";
