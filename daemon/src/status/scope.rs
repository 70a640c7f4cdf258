//! Short frames of the samples that went by lately, for whoever wants to see their spectrum.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use num_complex::Complex32;
use rollcall_dsp::Input;

pub const FRAME_SAMPLES: usize = 512;
/// Many short frames catch more bursts than a few long ones.
const FRAMES_PER_SECOND: f64 = 32.0;
const FRAMES_KEPT: usize = 64;
/// Its multiples never repeat, and spread evenly between 0 and 1.
const GOLDEN_SECTION: f64 = 0.618_033_988_749_895;

/// Frames of one stream, oldest first. None has a gap in it.
#[derive(Clone, Debug, Default)]
pub struct Frames {
    pub sample_rate: f64,
    /// Where the channel lies, relative to the centre of the samples.
    pub offset_hz: f64,
    pub frames: VecDeque<[Complex32; FRAME_SAMPLES]>,
}

/// The latest frames, shared by all threads.
#[derive(Debug, Default)]
pub struct Scope(Mutex<Frames>);

impl Scope {
    pub fn read(&self) -> Frames {
        (self.0.lock().unwrap_or_else(PoisonError::into_inner)).clone()
    }

    /// Forgets the last stream, and returns what feeds the next.
    pub fn attach(&self, input: &Input) -> Sampler {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Frames {
            sample_rate: input.sample_rate,
            offset_hz: input.offset_hz,
            frames: VecDeque::with_capacity(FRAMES_KEPT),
        };
        let period = (input.sample_rate / FRAMES_PER_SECOND) as u64;
        Sampler {
            frame: [Complex32::ZERO; FRAME_SAMPLES],
            filled: 0,
            wanted: 0,
            lag: 0.0,
            pause: period.saturating_sub(FRAME_SAMPLES as u64),
        }
    }

    /// A frame is dropped if a reader holds the lock.
    fn offer(&self, frame: &[Complex32; FRAME_SAMPLES]) {
        if let Ok(mut kept) = self.0.try_lock() {
            if kept.frames.len() == FRAMES_KEPT {
                kept.frames.pop_front();
            }
            kept.frames.push_back(*frame);
        }
    }
}

/// Cuts frames out of the stream. It never waits and never allocates.
pub struct Sampler {
    frame: [Complex32; FRAME_SAMPLES],
    filled: usize,
    /// The position of the next sample to take.
    wanted: u64,
    /// Samples between frames, on average.
    pause: u64,
    /// How late the last frame was, as a share of that.
    lag: f64,
}

impl Sampler {
    /// Takes what is due of `samples`, the first of which is at `position` in the stream.
    pub fn feed(&mut self, scope: &Scope, position: u64, samples: &[Complex32]) {
        if position > self.wanted {
            (self.filled, self.wanted) = (0, position);
        }
        let mut start = self.wanted - position;
        while start < samples.len() as u64 {
            let rest = &samples[start as usize..];
            let count = rest.len().min(FRAME_SAMPLES - self.filled);
            self.frame[self.filled..][..count].copy_from_slice(&rest[..count]);
            self.filled += count;
            start += count as u64;
            if self.filled == FRAME_SAMPLES {
                scope.offer(&self.frame);
                self.filled = 0;
                start = start.saturating_add(self.next_pause());
            }
        }
        self.wanted = position.saturating_add(start);
    }

    /// A fixed interval could lock to the slots, and always miss some node's bursts.
    fn next_pause(&mut self) -> u64 {
        let last_lag = self.lag;
        self.lag = (last_lag + GOLDEN_SECTION).fract();
        (self.pause as f64 * (1.0 + self.lag - last_lag)).round() as u64
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::ops::Range;

    use super::*;

    /// A frame is due once in 1000 samples.
    fn attached(scope: &Scope) -> Sampler {
        scope.attach(&Input::new(32e3))
    }

    /// Feeds samples whose value is their position.
    fn feed(sampler: &mut Sampler, scope: &Scope, positions: Range<u64>) {
        let start = positions.start;
        let samples: Vec<_> = positions.map(|n| Complex32::from(n as f32)).collect();
        sampler.feed(scope, start, &samples);
    }

    fn starts_of_whole_frames(scope: &Scope) -> Vec<u64> {
        let start = |frame: &[Complex32; FRAME_SAMPLES]| {
            assert!(frame.windows(2).all(|pair| pair[1].re == pair[0].re + 1.0));
            frame[0].re as u64
        };
        scope.read().frames.iter().map(start).collect()
    }

    /// After a stream of 1000 periods, in buffers of `length`.
    fn last_starts(length: u64) -> Vec<u64> {
        let scope = Scope::default();
        let mut sampler = attached(&scope);
        for start in (0..1_000_000).step_by(length as usize) {
            feed(&mut sampler, &scope, start..start + length);
        }
        starts_of_whole_frames(&scope)
    }

    #[test]
    fn the_latest_frames_are_kept_however_the_stream_is_cut() {
        let starts = last_starts(1_000_000);
        assert_eq!(starts.len(), FRAMES_KEPT);
        assert!((934_000..938_000).contains(&starts[0]), "{starts:?}");
        for length in [10, 500, 4000] {
            assert_eq!(last_starts(length), starts);
        }
    }

    #[test]
    fn frames_fall_in_every_part_of_a_slot_that_divides_their_period() {
        let tenth = |start: &u64| start % 200 / 20;
        let tenths: BTreeSet<u64> = last_starts(4000).iter().map(tenth).collect();
        assert_eq!(tenths.len(), 10);
    }

    #[test]
    fn no_frame_spans_a_gap_or_waits_for_a_reader_or_outlives_its_stream() {
        let scope = Scope::default();
        let mut sampler = attached(&scope);
        feed(&mut sampler, &scope, 0..300);
        feed(&mut sampler, &scope, 301..900);
        let reading = scope.0.lock().unwrap();
        feed(&mut sampler, &scope, 900..5000);
        drop(reading);
        feed(&mut sampler, &scope, 9000..9600);
        assert_eq!(starts_of_whole_frames(&scope), [301, 9000]);
        attached(&scope);
        assert!(scope.read().frames.is_empty());
    }
}
