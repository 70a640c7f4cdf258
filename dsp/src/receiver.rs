//! The whole receiver on one thread: runs each block through the four stages.

use std::sync::Arc;

use num_complex::Complex32;

use crate::air::profile::Profile;
use crate::plan::Plan;
use crate::plan::settings::{DetectorSettings, Input, SetupError};
use crate::plan::validate::validate;
use crate::report::Report;
use crate::stages::{Despreader, FilterBank, SetEstimator, Stages, Synchronizer};

/// A long slice is taken in pieces of this many samples, so that only a few of its blocks are held at once.
const PIECE: usize = 1 << 16;

/// A whole receiver on the caller's thread. Its results do not depend on how the stream is cut.
///
/// ```
/// use rollcall_dsp::{Arrival, Beacon, Complex32, DetectorSettings, Input, Profile, Receiver};
///
/// let (profile, sample_rate) = (Profile::default(), 1e6);
/// let mut samples = vec![Complex32::ZERO; 3000];
/// Beacon::new(&profile, 7)?.add_to(&mut samples, sample_rate, &Arrival::new(1e-3, 5e3, Complex32::ONE));
///
/// // The radio loses its first second, and then gives small buffers.
/// let mut receiver = Receiver::new(&profile, &Input::new(sample_rate), &DetectorSettings::default())?;
/// let mut reports = receiver.skip(1_000_000);
/// for buffer in samples.chunks(512) {
///     reports.extend(receiver.push(buffer));
/// }
/// reports.extend(receiver.finish());
///
/// let burst = reports.iter().flat_map(|report| &report.detections).next().unwrap();
/// assert_eq!((burst.node, burst.slot), (7, 200));
/// assert!((burst.time_s - 1.001).abs() < 1e-6 && (burst.cfo_hz - 5e3).abs() < 10.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Receiver(Stages);

impl Receiver {
    /// Says whether [`Receiver::new`] would succeed, or with no `input` whether it could.
    pub fn validate(
        profile: &Profile,
        input: Option<&Input>,
        settings: &DetectorSettings,
    ) -> Result<(), SetupError> {
        validate(profile, input, settings)
    }

    /// A receiver at the start of its stream.
    pub fn new(
        profile: &Profile,
        input: &Input,
        settings: &DetectorSettings,
    ) -> Result<Self, SetupError> {
        Self::validate(profile, Some(input), settings)?;
        Ok(Self::with_plan(Plan::new(profile, input, settings)))
    }

    pub(crate) fn with_plan(plan: Plan) -> Self {
        let plan = Arc::new(plan);
        Self(Stages {
            sync: Synchronizer::new(&plan),
            despread: Despreader::new(&plan),
            bank: FilterBank::new(&plan),
            rst_map: SetEstimator::new(&plan),
        })
    }

    /// Takes the next samples, and reports on each block that they complete.
    pub fn push(&mut self, samples: &[Complex32]) -> Vec<Report> {
        let mut reports = Vec::new();
        for piece in samples.chunks(PIECE) {
            self.0.sync.push(piece);
            reports.append(&mut self.drain());
        }
        reports
    }

    /// Moves time on by `samples` that went unheard, and reports on all that came before them.
    pub fn skip(&mut self, samples: u64) -> Vec<Report> {
        self.0.sync.skip(samples);
        self.drain()
    }

    /// Says at what stream time slot 0 begins, where that is not at the first sample.
    pub fn set_slot_origin(&mut self, stream_time_s: f64) {
        self.0.sync.set_slot_origin(stream_time_s);
    }

    /// Forgets all tracks and waveforms, and reports on all that came before.
    pub fn forget(&mut self) -> Vec<Report> {
        self.0.sync.forget();
        self.drain()
    }

    /// Ends the stream, and reports on what is left of it.
    pub fn finish(mut self) -> Vec<Report> {
        self.0.sync.finish();
        self.drain()
    }

    /// Takes the receiver apart, into its [`stages`](crate::stages).
    pub fn into_stages(self) -> Stages {
        self.0
    }

    fn drain(&mut self) -> Vec<Report> {
        let mut reports = Vec::new();
        while let Some((report, block)) = self.0.poll_report() {
            reports.push(report);
            self.0.sync.recycle(block);
        }
        reports
    }
}
