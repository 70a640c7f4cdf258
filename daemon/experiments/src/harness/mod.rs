//! What all experiments share: flags, parallel trials, intervals, tables and plots.

mod estimate;
mod figure;
pub mod flags;
mod plot;
mod report;
mod runner;
mod table;

pub use estimate::{Estimate, Mean, Share, Tally};
pub use figure::{Axis, Figure, Series};
pub use plot::{Drawn, FONT};
pub use report::{Format, Report};
pub use runner::{Random, Runner, RunnerArgs};
pub use table::{Cell, Table};
