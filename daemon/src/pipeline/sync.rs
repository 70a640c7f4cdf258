//! The loop of the sync stage. It ends when its input does, which drains the others.

use crossbeam_channel::{Receiver, Sender};
use num_complex::Complex32;
use rollcall_dsp::stages::{Block, Synchronizer};

use super::backlog::{Admission, Backlog};
use super::queue::{Closed, QueueReceiver, QueueSender, WithGaps};
use super::reader::Samples;

/// A live source has more spare blocks only after a backlog, whose memory should then be freed.
const LIVE_SPARE_BLOCKS: usize = 3;

pub struct SyncStage {
    pub synchronizer: Synchronizer,
    pub output: QueueSender<Block>,
    /// `None` for a source that can wait.
    pub backlog: Option<Backlog>,
    pub return_buffer: Sender<Vec<Complex32>>,
    pub used_blocks: Receiver<Block>,
    /// How many the synchronizer holds for reuse.
    pub spare_blocks: usize,
    pub sample_rate: f64,
}

impl SyncStage {
    pub fn run(mut self, input: QueueReceiver<Samples>) -> Result<(), Closed> {
        while let Some(WithGaps { gaps, item }) = input.receive() {
            if item.skipped > 0 {
                input.time(|| self.synchronizer.skip(item.skipped));
                self.send_blocks(&input)?;
            }
            self.output.note_gaps(gaps);
            self.synchronizer.set_slot_origin(item.slot_origin_s);
            input.time(|| {
                let (before, after) = item.buffer.split_at(item.fresh_from.unwrap_or(0));
                if item.fresh_from.is_some() {
                    self.synchronizer.push(before);
                    self.synchronizer.forget();
                }
                self.synchronizer.push(after);
            });
            // The reader may have ended already.
            let _ = self.return_buffer.try_send(item.buffer);
            self.send_blocks(&input)?;
        }
        input.time(|| self.synchronizer.finish());
        self.send_blocks(&input)
    }

    fn send_blocks(&mut self, input: &QueueReceiver<Samples>) -> Result<(), Closed> {
        loop {
            while let Ok(block) = self.used_blocks.try_recv() {
                self.backlog.iter_mut().for_each(Backlog::handle_reported);
                self.recycle(block);
            }
            let Some(block) = input.time(|| self.synchronizer.poll_block()) else {
                return Ok(());
            };
            self.spare_blocks = self.spare_blocks.saturating_sub(1);
            self.admit(block)?;
        }
    }

    fn recycle(&mut self, block: Block) {
        if self.backlog.is_none() || self.spare_blocks < LIVE_SPARE_BLOCKS {
            self.spare_blocks += 1;
            self.synchronizer.recycle(block);
        }
    }

    fn admit(&mut self, mut block: Block) -> Result<(), Closed> {
        let span_s = block.span_s();
        let length_s = span_s.end - span_s.start;
        let samples = (length_s * self.sample_rate).round() as u64;
        let admission = match &mut self.backlog {
            Some(backlog) => backlog.admit(length_s, self.output.waiting()),
            None => Admission::Search,
        };
        match admission {
            Admission::Search => {}
            Admission::Thin => {
                block.thin();
                self.output.count_thinned(samples);
            }
            Admission::Shed => {
                (self.output).count_shed(span_s.start, samples, self.sample_rate);
                self.recycle(block);
                return Ok(());
            }
        }
        self.output.send(block).map(drop)
    }
}
