//! Turns a radio's reads into one stream that keeps to the clock: finds and measures its gaps, and
//! blanks our own bursts.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::timeline::Timeline;
use super::timestamps::{Continuity, TimestampChecker};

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
pub struct RxBuffer {
    pub samples: Vec<Complex32>,
    /// On the monotonic clock.
    pub at_s: f64,
    pub timestamp_ns: i64,
}

#[derive(Debug, PartialEq)]
pub enum Segment {
    Samples(Vec<Complex32>),
    Gap(u64, GapCause),
}

pub struct Stream {
    pub timeline: Timeline,
    /// Ready to be passed on, in order.
    pub segments: VecDeque<Segment>,
    timestamps: Option<TimestampChecker>,
    /// A position, and the radio's time there.
    time_anchor: Option<(u64, i64)>,
    /// A gap's length is known only once the samples after it arrive.
    open_gap: Option<GapCause>,
    /// A jump in the timestamps, and the reads since, which are held until the next timestamp confirms the jump.
    unconfirmed_skip: Option<(u64, Vec<RxBuffer>)>,
    blanks: VecDeque<Range<u64>>,
    reads: u32,
}

impl Stream {
    pub fn new(sample_rate: f64) -> Self {
        Self {
            timeline: Timeline::new(sample_rate),
            segments: VecDeque::new(),
            timestamps: None,
            time_anchor: None,
            open_gap: None,
            unconfirmed_skip: None,
            blanks: VecDeque::new(),
            reads: 0,
        }
    }

    /// Begins on a radio that has just opened.
    pub fn restart(&mut self, sample_rate: f64, timestamps: Option<TimestampChecker>) {
        self.timeline.set_sample_rate(sample_rate);
        self.timestamps = timestamps;
    }

    /// Notes that the radio has stopped, and that its clock may not survive that.
    pub fn interrupt(&mut self, cause: GapCause) {
        self.timestamps
            .iter_mut()
            .for_each(TimestampChecker::distrust);
        (self.time_anchor, self.unconfirmed_skip, self.reads) = (None, None, 0);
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
        let (anchor, anchor_ns) = self.time_anchor?;
        let samples = position.wrapping_sub(anchor) as i64;
        anchor_ns.checked_add(self.timestamps.as_ref()?.samples_to_ns(samples as f64))
    }

    pub fn push(&mut self, read: RxBuffer) {
        self.reads = self.reads.saturating_add(1);
        let count = read.samples.len() as u64;
        let continuity = (self.timestamps.as_mut())
            .map_or(Continuity::Invalid, |s| s.check(read.timestamp_ns, count));
        match (self.unconfirmed_skip.take(), continuity) {
            (None, Continuity::Skipped(missing)) => {
                self.unconfirmed_skip = Some((missing, vec![read]))
            }
            (None, _) => self.accept(read, continuity),
            (Some((missing, mut held)), Continuity::Repeated) => {
                held.push(read);
                self.unconfirmed_skip = Some((missing, held));
            }
            (Some((missing, held)), _) => {
                if continuity == Continuity::Contiguous
                    && self.had_time_to_lose(missing, &held, &read)
                {
                    let cause = self.open_gap.take().unwrap_or(GapCause::Loss);
                    self.skip(missing, cause);
                } else {
                    self.distrust_timestamps();
                }
                for earlier in held {
                    self.accept(earlier, Continuity::Repeated);
                }
                self.accept(read, continuity);
            }
        }
    }

    fn had_time_to_lose(&self, missing: u64, held: &[RxBuffer], last: &RxBuffer) -> bool {
        let count: usize = held.iter().chain([last]).map(|r| r.samples.len()).sum();
        let read_by_s = last.at_s + CLOCK_TOLERANCE_S;
        missing <= self.timeline.missing_samples(count as u64, read_by_s)
    }

    fn distrust_timestamps(&mut self) {
        self.timestamps
            .iter_mut()
            .for_each(TimestampChecker::distrust);
        self.time_anchor = None;
    }

    fn accept(&mut self, read: RxBuffer, continuity: Continuity) {
        let count = read.samples.len() as u64;
        if let Some(cause) = self.open_gap.take() {
            self.distrust_timestamps();
            self.skip(self.timeline.missing_samples(count, read.at_s), cause);
        }
        let start = self.timeline.position();
        if !self
            .timestamps
            .as_ref()
            .is_some_and(TimestampChecker::is_trusted)
        {
            self.time_anchor = None;
        } else if continuity == Continuity::Contiguous {
            self.time_anchor = Some((start, read.timestamp_ns));
        }
        self.pass_unblanked(start, read.samples);
        if let Some(lost) = self.timeline.advance(count, read.at_s) {
            self.distrust_timestamps();
            self.skip(lost, GapCause::Loss);
        }
    }

    fn skip(&mut self, count: u64, cause: GapCause) {
        self.timeline.skip(count);
        self.segments.push_back(Segment::Gap(count, cause));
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
            self.segments.push_back(match is_blanked {
                true => Segment::Gap(count, GapCause::OwnBurst),
                false => Segment::Samples(samples),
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
        stream.restart(1e6, Some(TimestampChecker::new(1e6)));
        stream
    }

    /// Delivers the reads with these numbers, each on time.
    fn deliver(stream: &mut Stream, reads: Range<u64>, timestamp_us: impl Fn(u64) -> u64) {
        for start in reads.map(|read| read * READ) {
            stream.push(RxBuffer {
                samples: vec![Complex32::ONE; READ as usize],
                at_s: 50.0 + (start + READ) as f64 * 1e-6,
                timestamp_ns: timestamp_us(start) as i64 * 1000,
            });
        }
    }

    fn gaps(stream: &Stream) -> Vec<(Range<u64>, GapCause)> {
        let mut position = 0;
        let mut gaps = Vec::new();
        for segment in &stream.segments {
            match segment {
                Segment::Samples(samples) => position += samples.len() as u64,
                Segment::Gap(count, cause) => {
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
        for timestamp in [every_read, every_third_read] {
            let mut stream = stream();
            deliver(&mut stream, 0..30, timestamp);
            deliver(&mut stream, 33..1000, timestamp);
            assert_eq!(gaps(&stream), [(30 * READ..33 * READ, GapCause::Loss)]);
            assert_eq!(stream.radio_time_ns(5_000_000), Some(5_000_077_000));
        }
    }

    #[test]
    fn an_overflow_is_one_gap_whether_reported_before_or_after_the_skip() {
        for reported_at in [40, 41] {
            let mut stream = stream();
            deliver(&mut stream, 0..30, |start| start);
            deliver(&mut stream, 40..reported_at, |start| start);
            stream.open_gap(GapCause::Overflow);
            deliver(&mut stream, reported_at..60, |start| start);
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
