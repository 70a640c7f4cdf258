//! Inserts bursts into a continuous stream of zeros, which has one sample for each that is received. Times are
//! seconds on the monotonic clock.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::queue::BurstQueue;
use crate::ipc::message::TxRequest;

/// A burst whose place in the stream has not come this long after its time is dropped.
const TOLERANCE_S: f64 = 0.1;

pub struct ContinuousStream {
    queue: BurstQueue,
    sample_rate: f64,
    /// The samples given so far, and those of a burst that come next.
    given: u64,
    pending: VecDeque<Complex32>,
    /// The offset from a request's position to its position in this stream. It keeps the bursts on one grid of slots.
    shift: Option<i64>,
}

#[derive(Default)]
pub struct Block {
    pub samples: Vec<Complex32>,
    /// The bursts that begin in it, and those that were dropped.
    pub bursts: u64,
    pub late: u64,
}

impl ContinuousStream {
    pub fn new(queue: BurstQueue, sample_rate: f64) -> Self {
        Self {
            queue,
            sample_rate,
            given: 0,
            pending: VecDeque::new(),
            shift: None,
        }
    }

    pub fn enqueue(&mut self, request: TxRequest) {
        self.queue.enqueue(request);
    }

    /// The block to send in return for `count` samples that were received at `now_s`.
    pub fn next_block(&mut self, count: usize, now_s: f64) -> Block {
        let mut block = Block::default();
        while let Some(&request) = self.queue.first() {
            let waited_s = now_s - request.start_s;
            if waited_s > TOLERANCE_S {
                self.queue.drop_first();
                (block.late, self.shift) = (block.late + 1, None);
                continue;
            }
            let (position, free) = (
                request.position as i64 - self.given as i64,
                self.pending.len() as i64,
            );
            let on_grid = self
                .shift
                .map(|shift| position + shift)
                .filter(|&index| index >= free);
            let by_clock = count as i64 - (waited_s * self.sample_rate) as i64;
            let index = on_grid.unwrap_or(by_clock.max(free));
            let Some(batch) = (index < count as i64)
                .then(|| self.queue.take_batch(now_s))
                .flatten()
            else {
                break;
            };
            self.shift = Some(index - position);
            self.pending.resize(index as usize, Complex32::ZERO);
            self.pending.extend(batch.samples);
            block.bursts += batch.bursts;
        }
        self.pending
            .resize(self.pending.len().max(count), Complex32::ZERO);
        block.samples.extend(self.pending.drain(..count));
        self.given += count as u64;
        block
    }
}

#[cfg(test)]
mod tests {
    use rollcall_dsp::Profile;

    use super::*;
    use crate::hardware::drivers::TxMode;
    use crate::hardware::settings::{PathSettings, RadioSettings, TransmitSettings};

    /// Where bursts begin, and how many are dropped, if each read of 3000 microseconds comes at its time.
    fn run(slots: &[u64], read_at_s: impl Fn(f64) -> f64) -> (Vec<usize>, u64) {
        let transmit = TransmitSettings {
            amplitude: 0.7,
            address: None,
            loop_delay_s: 0.0,
            path: PathSettings::default(),
        };
        let settings = (&Profile::default(), &RadioSettings::default(), &transmit);
        let queue = BurstQueue::new(settings, TxMode::Untimed { buffer: None }, 1e6, 1);
        let mut stream = ContinuousStream::new(queue.unwrap(), 1e6);
        for position in slots.iter().map(|slot| 5000 * slot) {
            let start_s = position as f64 * 1e-6;
            stream.enqueue(TxRequest {
                position,
                start_s,
                at_ns: None,
                delay_s: 0.0,
                node: 7,
                payload: None,
            });
        }
        let (mut samples, mut late) = (Vec::new(), 0);
        for read in 1..=400 {
            let block = stream.next_block(3000, read_at_s(f64::from(read) * 3e-3));
            assert_eq!(block.samples.len(), 3000);
            samples.extend(block.samples);
            late += block.late;
        }
        let loud = Vec::from_iter((0..samples.len()).filter(|&n| samples[n].norm() > 0.2));
        let later = loud
            .windows(2)
            .filter(|pair| pair[1] - pair[0] > 1000)
            .map(|pair| pair[1]);
        (
            loud.first().copied().into_iter().chain(later).collect(),
            late,
        )
    }

    #[test]
    fn bursts_keep_their_grid_however_the_reads_jitter() {
        let (starts, late) = run(&[2, 3, 10, 200], |time_s| (time_s / 0.007).ceil() * 0.007);
        let apart = Vec::from_iter(starts.iter().map(|start| start - starts[0]));
        assert_eq!((apart, late), (vec![0, 5000, 40_000, 990_000], 0));
    }

    #[test]
    fn the_bursts_of_a_stall_are_dropped_and_not_sent_after_it() {
        let stalled = |time_s: f64| if time_s < 0.1 { time_s } else { time_s + 0.6 };
        let (starts, late) = run(&[2, 30, 50, 100, 200], stalled);
        assert_eq!((starts.len(), late), (2, 3));
        assert!(starts[1].abs_diff(400_000) < 100, "{starts:?}");
    }
}
