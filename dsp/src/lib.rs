//! Signature beacons and their joint detection: samples in, detections out.
//!
//! The crate has no threads, clocks or I/O. Here a weak node is heard under one 40 dB stronger:
//!
//! ```
//! use rollcall_dsp::{Arrival, Beacon, Complex32, DetectorSettings, Input, Profile, Receiver};
//!
//! let (profile, sample_rate) = (Profile::default(), 1e6);
//! let mut samples = vec![Complex32::ZERO; 3000];
//! for (node, start_s, cfo_hz, gain) in [(7, 0.4e-3, 12e3, 1.0), (19, 0.7e-3, -3e3, 0.01)] {
//!     let arrival = Arrival::new(start_s, cfo_hz, Complex32::from(gain));
//!     Beacon::new(&profile, node)?.add_to(&mut samples, sample_rate, &arrival);
//! }
//!
//! let mut receiver = Receiver::new(&profile, &Input::new(sample_rate), &DetectorSettings::default())?;
//! let mut reports = receiver.push(&samples);
//! reports.extend(receiver.finish());
//! let heard: Vec<u32> = reports.iter().flat_map(|report| &report.detections).map(|burst| burst.node).collect();
//! assert_eq!(heard, [7, 19]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | describe a network's beacons | [`Profile`] |
//! | bring signatures of your own | [`Signatures`], and [`CrossCorrelation`] to judge them |
//! | send one | [`Beacon`], or [`signature`] for the bare chips |
//! | find who is in a stream | [`Receiver`], which gives a [`Report`] for each block |
//! | spread that work over threads | [`stages`] |
//! | find out why nobody is heard | [`diagnosis`] |
//! | run the published detectors, as baselines | [`paper`] |
//!
//! `cargo run -p rollcall-dsp --example near_far` sets the two detectors side by side in noise.
//!
//! # Layers of the source
//!
//! Each layer uses only those below it.
//!
//! | Layer | Modules |
//! |---|---|
//! | entry points | `diagnosis`, `receiver`, `stages`, `validate`, and `paper` for the baselines |
//! | the four stages | `sync` → `despread` → `filter_bank` → `rst_map`. Each may call on the one before |
//! | estimators that stages share | `tracks` (the filter over slots), `sic` (the set of bursts), `fit` (one burst) |
//! | what stages hand on | `report`, `channel`, `block` (prior, bursts), `residual` (samples, noise map) |
//! | what follows from the settings | `plan`, `chip_filter`, `spectrum`, `thresholds`, `cfar`, `layout` (the search grid), `settings` |
//! | the air interface | `air` (profile, codebook, chip shape, beacon, payload) |
//! | numerics | `math` (SIMD kernels, oscillator, polyphase filter, FFT, Cholesky) |
#![forbid(unsafe_code)]

pub mod diagnosis;
pub mod paper;
pub mod stages;

mod air;
mod block;
mod cfar;
mod channel;
mod chip_filter;
mod despread;
mod filter_bank;
mod fit;
mod layout;
mod math;
mod plan;
mod receiver;
mod report;
mod residual;
mod rst_map;
mod settings;
mod sic;
mod spectrum;
mod sync;
mod thresholds;
mod tracks;
mod validate;

pub use air::beacon::{Arrival, Beacon};
pub use air::codebook::{complex_signature, signature};
pub use air::cross_correlation::{CrossCorrelation, Resemblance};
pub use air::profile::{CodeFamily, Modulation, Profile, ProfileError, Pulse, Timing};
pub use air::signatures::{Signatures, SignaturesError};
pub use channel::{Channel, Tap};
pub use math::oscillator::Oscillator;
pub use num_complex::Complex32;
pub use receiver::Receiver;
pub use report::{Detection, FaintLink, Report};
pub use residual::Occupancy;
pub use settings::{Detector, DetectorSettings, Input, SetupError};
