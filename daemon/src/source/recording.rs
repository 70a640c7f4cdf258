//! A recording as a source.

use num_complex::Complex32;
use rollcall_recordings::{self as recordings, Recording};

use super::{Chunk, Source, StreamInfo};

impl Source for Recording {
    fn info(&self) -> StreamInfo {
        StreamInfo::new(&self.input(), false, self.total_samples())
    }

    fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        Ok(match Recording::read(self, buffer)? {
            recordings::Chunk::Samples => Chunk::Samples,
            recordings::Chunk::Damaged { first, count } => Chunk::Damaged { first, count },
            recordings::Chunk::Gap { samples, cause } => Chunk::Gap { samples, cause },
            recordings::Chunk::Idle => Chunk::Idle,
            recordings::Chunk::End => Chunk::End,
        })
    }

    fn unix_origin_s(&self) -> Option<f64> {
        Recording::unix_origin_s(self)
    }

    fn slot_origin_s(&self) -> f64 {
        Recording::slot_origin_s(self)
    }

    fn pause(&mut self) -> anyhow::Result<()> {
        Ok(())
    }

    fn resume(&mut self) -> anyhow::Result<()> {
        Ok(())
    }
}
