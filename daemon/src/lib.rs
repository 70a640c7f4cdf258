//! The inside of the `rollcall` binary. It is a library only so that fuzz targets can reach its
//! parsers, and has no interface for other programs.

mod cli;
mod config;
#[cfg(fuzzing)]
pub mod fuzzing;
mod pipeline;
mod process;
mod services;
mod source;
mod status;
mod task;

#[doc(hidden)]
pub use cli::main;

/// Property tests draw the same cases in every run, so that none fails by chance.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        ..Default::default()
    }
}
