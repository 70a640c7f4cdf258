//! Numerical building blocks, which know nothing of beacons.

pub(crate) mod fourier;
pub(crate) mod kernels;
pub(crate) mod linalg;
pub(crate) mod oscillator;
pub(crate) mod polyphase;
pub(crate) mod quantile;
