//! Makes one stream, true to time, of what a radio delivers: finds its gaps, measures them, and
//! cuts out our own bursts.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::stamps::{Stamps, Step};
use super::timeline::Timeline;

/// Why a radio's samples went unheard.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GapCause {
    /// The radio produced samples faster than they were taken.
    Overflow,
    /// The radio lost samples without saying so.
    Loss,
    /// The radio had failed, and was not yet open again.
    Downtime,
    /// We were sending.
    OwnBurst,
    /// The radio was paused.
    Sleep,
}

/// Timestamps may claim this much more loss than the host's clock has seen pass.
const CLOCK_TOLERANCE_S: f64 = 0.02;
/// Reads after which the clock is anchored, and the timestamps judged, well enough to send by.
const SETTLING_READS: u32 = 6;

/// What one call to the driver gave.
pub struct Read {
    pub samples: Vec<Complex32>,
    /// On the monotonic clock.
    pub at_s: f64,
    pub stamp_ns: i64,
}

#[derive(Debug, PartialEq)]
pub enum Piece {
    Samples(Vec<Complex32>),
    Gap(u64, GapCause),
}

pub struct Stream {
    pub timeline: Timeline,
    /// Ready to be passed on, in order.
    pub pieces: VecDeque<Piece>,
    stamps: Option<Stamps>,
    /// A position, and the radio's time there.
    pin: Option<(u64, i64)>,
    /// A gap's length is known only once the samples after it arrive.
    open_gap: Option<GapCause>,
    /// A skip in the timestamps, and the reads since. They wait for the next one to confirm it.
    doubt: Option<(u64, Vec<Read>)>,
    blanks: VecDeque<Range<u64>>,
    reads: u32,
}

impl Stream {
    pub fn new(sample_rate: f64) -> Self {
        Self {
            timeline: Timeline::new(sample_rate),
            pieces: VecDeque::new(),
            stamps: None,
            pin: None,
            open_gap: None,
            doubt: None,
            blanks: VecDeque::new(),
            reads: 0,
        }
    }

    /// Begins on a radio that has just opened.
    pub fn restart(&mut self, sample_rate: f64, stamps: Option<Stamps>) {
        self.timeline.set_sample_rate(sample_rate);
        self.stamps = stamps;
    }

    /// Notes that the radio has stopped, and that its clock may not survive that.
    pub fn interrupt(&mut self, cause: GapCause) {
        self.stamps.iter_mut().for_each(Stamps::distrust);
        (self.pin, self.doubt, self.reads) = (None, None, 0);
        self.blanks.clear();
        // Time starts at the first sample, so nothing before it is lost.
        self.open_gap = self.timeline.origin_s().map(|_| cause);
    }

    /// Notes that samples are missing here.
    pub fn open_gap(&mut self, cause: GapCause) {
        self.open_gap.get_or_insert(cause);
    }

    /// Makes a gap of these samples when they come. Call it in order.
    pub fn blank(&mut self, samples: Range<u64>) {
        self.blanks.push_back(samples);
    }

    pub fn is_settled(&self) -> bool {
        self.reads >= SETTLING_READS
    }

    /// The stream time of the next sample.
    pub fn time_s(&self) -> f64 {
        self.timeline.position() as f64 / self.timeline.sample_rate()
    }

    /// The radio's own time at `position`, while its timestamps are trusted.
    pub fn radio_time_ns(&self, position: u64) -> Option<i64> {
        let (pinned, pinned_ns) = self.pin?;
        let samples = position.wrapping_sub(pinned) as i64;
        pinned_ns.checked_add(self.stamps.as_ref()?.nanoseconds_in(samples as f64))
    }

    pub fn push(&mut self, read: Read) {
        self.reads = self.reads.saturating_add(1);
        let count = read.samples.len() as u64;
        let step = (self.stamps.as_mut()).map_or(Step::Nonsense, |s| s.check(read.stamp_ns, count));
        match (self.doubt.take(), step) {
            (None, Step::Skips(missing)) => self.doubt = Some((missing, vec![read])),
            (None, _) => self.accept(read, step),
            (Some((missing, mut held)), Step::Stale) => {
                held.push(read);
                self.doubt = Some((missing, held));
            }
            (Some((missing, held)), _) => {
                if step == Step::Follows && self.had_time_to_lose(missing, &held, &read) {
                    let cause = self.open_gap.take().unwrap_or(GapCause::Loss);
                    self.skip(missing, cause);
                } else {
                    self.distrust_stamps();
                }
                for earlier in held {
                    self.accept(earlier, Step::Stale);
                }
                self.accept(read, step);
            }
        }
    }

    fn had_time_to_lose(&self, missing: u64, held: &[Read], last: &Read) -> bool {
        let count: usize = held.iter().chain([last]).map(|r| r.samples.len()).sum();
        let read_by_s = last.at_s + CLOCK_TOLERANCE_S;
        missing <= self.timeline.shortfall(count as u64, read_by_s)
    }

    fn distrust_stamps(&mut self) {
        self.stamps.iter_mut().for_each(Stamps::distrust);
        self.pin = None;
    }

    fn accept(&mut self, read: Read, step: Step) {
        let count = read.samples.len() as u64;
        if let Some(cause) = self.open_gap.take() {
            self.distrust_stamps();
            self.skip(self.timeline.shortfall(count, read.at_s), cause);
        }
        let start = self.timeline.position();
        if !self.stamps.as_ref().is_some_and(Stamps::are_trusted) {
            self.pin = None;
        } else if step == Step::Follows {
            self.pin = Some((start, read.stamp_ns));
        }
        self.pass_unblanked(start, read.samples);
        if let Some(lost) = self.timeline.advance(count, read.at_s) {
            self.distrust_stamps();
            self.skip(lost, GapCause::Loss);
        }
    }

    fn skip(&mut self, count: u64, cause: GapCause) {
        self.timeline.skip(count);
        self.pieces.push_back(Piece::Gap(count, cause));
    }

    fn pass_unblanked(&mut self, mut start: u64, mut samples: Vec<Complex32>) {
        while !samples.is_empty() {
            while self.blanks.front().is_some_and(|blank| blank.end <= start) {
                self.blanks.pop_front();
            }
            let blank = self.blanks.front().cloned().unwrap_or(u64::MAX..u64::MAX);
            let is_blanked = blank.start <= start;
            let change = if is_blanked { blank.end } else { blank.start };
            let count = (change - start).min(samples.len() as u64);
            let rest = samples.split_off(count as usize);
            self.pieces.push_back(match is_blanked {
                true => Piece::Gap(count, GapCause::OwnBurst),
                false => Piece::Samples(samples),
            });
            (start, samples) = (start + count, rest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Samples are microseconds.
    const READ: u64 = 4000;

    fn stream() -> Stream {
        let mut stream = Stream::new(1e6);
        stream.restart(1e6, Some(Stamps::new(1e6)));
        stream
    }

    /// Delivers the reads with these numbers, each on time.
    fn deliver(stream: &mut Stream, reads: Range<u64>, stamp_us: impl Fn(u64) -> u64) {
        for start in reads.map(|read| read * READ) {
            stream.push(Read {
                samples: vec![Complex32::ONE; READ as usize],
                at_s: 50.0 + (start + READ) as f64 * 1e-6,
                stamp_ns: stamp_us(start) as i64 * 1000,
            });
        }
    }

    fn gaps(stream: &Stream) -> Vec<(Range<u64>, GapCause)> {
        let mut position = 0;
        let mut gaps = Vec::new();
        for piece in &stream.pieces {
            match piece {
                Piece::Samples(samples) => position += samples.len() as u64,
                Piece::Gap(count, cause) => {
                    gaps.push((position..position + count, *cause));
                    position += count;
                }
            }
        }
        assert_eq!(position, stream.timeline.position());
        gaps
    }

    #[test]
    fn timestamps_place_a_loss_to_the_sample() {
        let every_read: fn(u64) -> u64 = |start| start + 77;
        let every_third_read: fn(u64) -> u64 = |start| start - start % (3 * READ) + 77;
        for stamp in [every_read, every_third_read] {
            let mut stream = stream();
            deliver(&mut stream, 0..30, stamp);
            deliver(&mut stream, 33..1000, stamp);
            assert_eq!(gaps(&stream), [(30 * READ..33 * READ, GapCause::Loss)]);
            assert_eq!(stream.radio_time_ns(5_000_000), Some(5_000_077_000));
        }
    }

    #[test]
    fn an_overflow_is_one_gap_whether_told_before_or_after_the_skip() {
        for told_at in [40, 41] {
            let mut stream = stream();
            deliver(&mut stream, 0..30, |start| start);
            deliver(&mut stream, 40..told_at, |start| start);
            stream.open_gap(GapCause::Overflow);
            deliver(&mut stream, told_at..60, |start| start);
            assert_eq!(gaps(&stream), [(30 * READ..40 * READ, GapCause::Overflow)]);
        }
    }

    #[test]
    fn bad_timestamps_make_no_gap_and_time_nothing() {
        let faults: [fn(u64) -> u64; 4] = [|t| 2 * t, |_| 0, |_| 116_000, |t| t * 2 - 116_000];
        for (fault, good_reads) in faults.into_iter().zip([0, 30, 30, 30]) {
            let mut stream = stream();
            deliver(&mut stream, 0..good_reads, |start| start);
            deliver(&mut stream, good_reads..1000, fault);
            assert_eq!(gaps(&stream), []);
            assert_eq!(stream.timeline.position(), 1000 * READ);
            assert_eq!(stream.radio_time_ns(0), None);
        }
    }

    #[test]
    fn a_radio_clock_that_is_set_forward_makes_no_gap() {
        let mut stream = stream();
        deliver(&mut stream, 0..30, |start| start);
        deliver(&mut stream, 30..60, |start| start + 1_000_000);
        assert_eq!(gaps(&stream), []);
        assert_eq!(stream.radio_time_ns(0), Some(1_000_000_000));
    }

    #[test]
    fn downtime_is_measured_by_the_host_and_only_after_a_first_sample() {
        let mut stream = stream();
        stream.interrupt(GapCause::Downtime);
        deliver(&mut stream, 0..30, |start| start);
        stream.interrupt(GapCause::Downtime);
        deliver(&mut stream, 500..530, |start| start - 500 * READ);
        assert_eq!(gaps(&stream), [(30 * READ..500 * READ, GapCause::Downtime)]);
    }

    #[test]
    fn just_the_blanked_samples_are_cut_out() {
        let mut stream = stream();
        stream.blank(100..200);
        stream.blank(3900..4100);
        deliver(&mut stream, 0..3, |start| start);
        let expected = [100..200, 3900..4000, 4000..4100];
        assert_eq!(gaps(&stream), expected.map(|s| (s, GapCause::OwnBurst)));
    }
}
