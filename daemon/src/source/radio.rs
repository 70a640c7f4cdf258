//! A radio as a source.

use num_complex::Complex32;
use rollcall_radio::monitor::Monitor;
use rollcall_radio::{self as radio, Radio};

use super::{Chunk, GapCause, Source, StreamInfo};

impl Source for Radio {
    fn info(&self) -> StreamInfo {
        StreamInfo::new(&self.input(), true, None)
    }

    fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        Ok(match Radio::read(self, buffer)? {
            radio::Chunk::Samples => Chunk::Samples,
            radio::Chunk::Damaged { first, count } => Chunk::Damaged { first, count },
            radio::Chunk::Gap { samples, cause } => Chunk::Gap {
                samples,
                cause: gap_cause(cause),
            },
            radio::Chunk::Retuned => Chunk::Retuned,
            radio::Chunk::Idle => Chunk::Idle,
        })
    }

    fn unix_origin_s(&self) -> Option<f64> {
        Radio::unix_origin_s(self)
    }

    fn slot_origin_s(&self) -> f64 {
        Radio::slot_origin_s(self)
    }

    fn monitor(&self) -> Option<Monitor> {
        Some(Radio::monitor(self))
    }

    fn tune(&mut self, frequency_hz: f64) {
        Radio::tune(self, frequency_hz);
    }

    fn pause(&mut self) -> anyhow::Result<()> {
        Radio::pause(self);
        Ok(())
    }

    fn resume(&mut self) -> anyhow::Result<()> {
        Radio::resume(self);
        Ok(())
    }
}

fn gap_cause(cause: radio::GapCause) -> GapCause {
    match cause {
        radio::GapCause::Overflow => GapCause::Overflow,
        radio::GapCause::Loss => GapCause::Loss,
        radio::GapCause::Downtime => GapCause::Downtime,
        radio::GapCause::OwnBurst => GapCause::OwnBurst,
        radio::GapCause::Sleep => GapCause::Sleep,
    }
}
