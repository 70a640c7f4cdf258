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
//! # Map of the source
//!
//! The signal path is in `stages/`, one folder for each block of the diagram:
//!
//! ```text
//! samples → sync → despread → filter_bank → rst_map → reports
//!                     ↑                        │
//!                     └── track predictions ───┘
//! ```
//!
//! Each module uses only those listed after it.
//!
//! | Module | Holds |
//! |---|---|
//! | `paper` | the published detectors, as baselines |
//! | `diagnosis` | fault finding, for when nobody is heard |
//! | `receiver` | the four stages on one thread |
//! | `stages` | downconversion, despreading of known nodes, acquisition search, and the decision |
//! | `tracks` | tracking of each node from slot to slot |
//! | `sic` | successive interference cancellation (SIC) of a block's bursts |
//! | `fit` | estimation of one burst: delay, carrier frequency offset (CFO), gain and multipath |
//! | `report` | the output: detections and channel estimates |
//! | `block` | the unit of work that passes between stages, and the model of a burst |
//! | `residual` | the samples after cancellation, the noise floor and the time-frequency noise map |
//! | `plan` | settings, and what follows from them: search grid, chip filter, detection thresholds |
//! | `air` | the air interface: profile, codes, chip shape, beacon and payload |
//! | `math` | SIMD kernels, oscillator, polyphase filter, FFT and Cholesky |
#![forbid(unsafe_code)]

pub mod diagnosis;
pub mod paper;
pub mod stages;

mod air;
mod block;
mod fit;
mod math;
mod plan;
mod receiver;
mod report;
mod residual;
mod sic;
mod tracks;

pub use air::beacon::{Arrival, Beacon};
pub use air::codebook::{complex_signature, signature};
pub use air::cross_correlation::{CrossCorrelation, Resemblance};
pub use air::profile::{CodeFamily, Modulation, Profile, ProfileError, Pulse, Timing};
pub use air::signatures::{Signatures, SignaturesError};
// For the simulator, which would otherwise compile all of RustFFT again.
#[doc(hidden)]
pub use math::fourier::Fourier;
pub use math::oscillator::Oscillator;
pub use num_complex::Complex32;
pub use plan::settings::{Detector, DetectorSettings, Input, SetupError};
pub use receiver::Receiver;
pub use report::channel::{Channel, Tap};
pub use report::{Detection, FaintLink, Report};
pub use residual::Occupancy;
