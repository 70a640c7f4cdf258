//! What earlier blocks tell the search of this one: the tracks' predictions, and the noise floor.

use std::sync::Arc;

use super::waveform::Waveform;
use crate::residual::levels::NoiseEstimate;

/// A predicted cell: the code, start and CFO of a tracked node's burst, if it sends in that slot.
#[derive(Clone, Debug)]
pub(crate) struct Cell {
    pub code: usize,
    /// From the block's first sample, and the standard deviation of that.
    pub start: f64,
    pub deviation: f64,
    pub omega: f64,
    /// The score that a burst needs here.
    pub min_score: f64,
    /// Whether the link meter needs its energy, even if it holds no burst.
    pub is_metered: bool,
    pub learnt: Option<Arc<Waveform>>,
}

/// A track's waveform.
#[derive(Clone, Debug)]
pub(crate) struct KnownWaveform {
    pub code: usize,
    pub omega: f64,
    pub learnt: Arc<Waveform>,
}

/// A node so faint that the search needs its CFO to find it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FaintNode {
    pub code: usize,
    pub omega: f64,
    /// Whether it keeps no slot timing, so that its start cannot be predicted.
    pub is_unslotted: bool,
    /// Whether most of its bursts are faint, and not just a few.
    pub is_usually_faint: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Prior {
    /// By code.
    pub cells: Vec<Cell>,
    pub faint: Vec<FaintNode>,
    pub waveforms: Vec<KnownWaveform>,
    /// The floor of the residual, in the input's units.
    pub noise: NoiseEstimate,
    pub white_floor: Option<f64>,
    /// How long the receiver had listened before this block.
    pub listened_s: f64,
}

impl Prior {
    pub fn cells_of(&self, code: usize) -> impl Iterator<Item = &Cell> {
        let first = self.cells.partition_point(|cell| cell.code < code);
        self.cells[first..]
            .iter()
            .take_while(move |cell| cell.code == code)
    }

    /// The waveform of the code's track that is nearest in CFO.
    pub fn waveform(&self, code: usize, omega: f64) -> Option<&Arc<Waveform>> {
        let known = self.waveforms.iter().filter(|known| known.code == code);
        let nearest =
            known.min_by(|a, b| (a.omega - omega).abs().total_cmp(&(b.omega - omega).abs()));
        nearest.map(|known| &known.learnt)
    }
}
