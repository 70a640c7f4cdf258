//! The four stages, together or apart.

use std::sync::Arc;

use num_complex::Complex32;

use crate::bank::FilterBank;
use crate::despread::Despreader;
use crate::plan::Plan;
use crate::profile::Profile;
use crate::report::Report;
use crate::rst_map::SetEstimator;
use crate::settings::{self, DetectorSettings, Input, SetupError};
use crate::sync::Synchronizer;

/// The stages of one receiver, for a caller that gives each a thread.
///
/// Every [`Block`](crate::Block) passes through them in this order, and through no other receiver's.
#[derive(Debug)]
#[non_exhaustive]
pub struct Stages {
    /// Conditions the stream and cuts it into blocks.
    pub sync: Synchronizer,
    /// Correlates a block with the codebook.
    pub despread: Despreader,
    /// Judges each node alone.
    pub bank: FilterBank,
    /// Estimates the set of transmitters.
    pub rst_map: SetEstimator,
}

/// A whole receiver on the caller's thread. Its results do not depend on how the stream is cut.
#[derive(Debug)]
pub struct Receiver(Stages);

impl Receiver {
    /// Says whether [`Receiver::new`] would succeed, or with no `input` whether it could.
    pub fn validate(
        profile: &Profile,
        input: Option<&Input>,
        settings: &DetectorSettings,
    ) -> Result<(), SetupError> {
        settings::validate(profile, input, settings)
    }

    /// A receiver at the start of its stream.
    pub fn new(
        profile: &Profile,
        input: &Input,
        settings: &DetectorSettings,
    ) -> Result<Self, SetupError> {
        Self::validate(profile, Some(input), settings)?;
        let plan = Arc::new(Plan::new(profile, input, settings));
        Ok(Self(Stages {
            sync: Synchronizer::new(&plan),
            despread: Despreader::new(&plan),
            bank: FilterBank::new(&plan),
            rst_map: SetEstimator::new(&plan),
        }))
    }

    /// Takes the next samples, and reports on each block that they complete.
    pub fn push(&mut self, samples: &[Complex32]) -> Vec<Report> {
        self.0.sync.push(samples);
        self.drain()
    }

    /// Moves time on by `samples` that went unheard, and reports on all that came before them.
    pub fn skip(&mut self, samples: u64) -> Vec<Report> {
        self.0.sync.skip(samples);
        self.drain()
    }

    /// Ends the stream, and reports on what is left of it.
    pub fn finish(mut self) -> Vec<Report> {
        self.0.sync.finish();
        self.drain()
    }

    /// Takes the receiver apart.
    pub fn into_stages(self) -> Stages {
        self.0
    }

    fn drain(&mut self) -> Vec<Report> {
        let Stages {
            sync,
            despread,
            bank,
            rst_map,
        } = &mut self.0;
        let mut reports = Vec::new();
        while let Some(mut block) = sync.poll_block() {
            despread.process(&mut block);
            bank.process(&mut block);
            reports.push(rst_map.process(&mut block));
            sync.recycle(block);
        }
        reports
    }
}
