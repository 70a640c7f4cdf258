//! What all experiments share: flags, parallel trials, intervals, tables and plots.

mod estimate;
mod figure;
pub mod flags;
mod lab;
mod plot;
mod report;
mod table;

pub use estimate::{Estimate, Mean, Share, Tally};
pub use figure::{Axis, Figure, Legend, Series};
pub use lab::{Lab, LabArgs, Random};
pub use report::{Format, Report};
pub use table::{Cell, Table};
