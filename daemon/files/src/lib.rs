//! Files as people write them: settings, keys, signatures, arrays and text. It also replaces files safely.
//!
//! The daemon and the Python package share it. It promises nothing to other programs.

#![allow(missing_docs, reason = "public only to this workspace")]
#![forbid(unsafe_code)]

pub mod atomic;
pub mod keys;
pub mod npy;
pub mod paths;
pub mod settings;
pub mod signatures;
pub mod text;
pub mod units;

/// Property tests draw the same cases in every run, so that none fails by chance.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        ..Default::default()
    }
}
