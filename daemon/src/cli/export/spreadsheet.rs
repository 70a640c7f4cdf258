//! `--csv`: a row for each burst, written as it is found.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::Context;
use rollcall_dsp::Detection;

/// The fields of a `detection` event.
const COLUMNS: [&str; 7] = [
    "time_s",
    "node",
    "slot",
    "delay_chips",
    "cfo_hz",
    "snr_db",
    "probability",
];

pub struct Spreadsheet {
    path: PathBuf,
    /// The first error stops the writing, and is kept here to be reported.
    rows: io::Result<csv::Writer<File>>,
}

impl Spreadsheet {
    pub fn create(path: &Path) -> anyhow::Result<Self> {
        let file = File::create(path).with_context(|| format!("cannot write {path:?}"))?;
        let mut rows = csv::Writer::from_writer(file);
        rows.write_record(COLUMNS)?;
        Ok(Self {
            path: path.into(),
            rows: Ok(rows),
        })
    }

    pub fn add(&mut self, detections: &[Detection]) {
        if let Ok(rows) = &mut self.rows
            && let Err(error) = write(rows, detections)
        {
            self.rows = Err(error);
        }
    }

    pub fn finish(self) -> anyhow::Result<()> {
        match self.rows.and_then(|mut rows| rows.flush()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            written => written.with_context(|| format!("cannot write all of {:?}", self.path)),
        }
    }
}

fn write(rows: &mut csv::Writer<File>, detections: &[Detection]) -> io::Result<()> {
    for burst in detections {
        rows.serialize((
            burst.time_s,
            burst.node,
            burst.slot,
            burst.delay_chips,
            burst.cfo_hz,
            burst.snr_db,
            burst.probability,
        ))
        .map_err(|error| match error.kind() {
            csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
            _ => error.into(),
        })?;
    }
    rows.flush()
}
