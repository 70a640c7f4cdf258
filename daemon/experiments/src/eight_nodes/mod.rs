//! The paper's eight nodes around one listener, and three experiments on who is heard.

mod against_snr;
mod detectors;
mod errors;
mod letters;
mod scene;
mod totals;

pub use against_snr::AgainstSnr;
pub use letters::Letters;
pub use totals::Totals;
