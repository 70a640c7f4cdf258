//! The air interface: the profile that a network shares, its codes, and the beacon's waveform.

pub(crate) mod beacon;
pub(crate) mod codebook;
pub(crate) mod codes;
pub(crate) mod cross_correlation;
pub(crate) mod payload;
pub(crate) mod profile;
pub(crate) mod pulse;
pub(crate) mod shape;
pub(crate) mod signatures;
