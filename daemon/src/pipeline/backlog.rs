//! What to do when a live source outruns the receiver: thin the search first, and then shed.

use std::collections::VecDeque;

/// Thinning ends at this share of the backlog that starts it, so that it does not flutter.
const RECOVERED: f64 = 0.5;
/// The working samples that may wait to be searched: four of the longest blocks.
const MAX_SAMPLES: usize = 1 << 22;

/// An amount of signal. Time is what counts, but a profile's blocks may last for seconds, and our
/// own bursts cut them short, so their number is held within bounds too.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub seconds: f64,
    pub min_blocks: usize,
    pub max_blocks: usize,
}

impl Limit {
    /// Two blocks keep the search fed.
    fn scaled(self, share: f64, block_samples: usize) -> Self {
        let fitting = MAX_SAMPLES * self.max_blocks / SHED_AT.max_blocks / block_samples;
        let blocks = |count: usize, least: usize| ((count as f64 * share) as usize).max(least);
        Self {
            seconds: self.seconds * share,
            min_blocks: blocks(self.min_blocks.min(fitting), 2),
            max_blocks: blocks(self.max_blocks.min(fitting), 4),
        }
    }

    /// How much of the limit blocks of these lengths fill.
    fn share<'a>(&self, lengths_s: impl ExactSizeIterator<Item = &'a f64>) -> f64 {
        let blocks = lengths_s.len() as f64;
        let by_time = lengths_s.sum::<f64>() / self.seconds;
        by_time.clamp(
            blocks / self.max_blocks as f64,
            blocks / self.min_blocks as f64,
        )
    }
}

/// Of the blocks that are anywhere between the sync stage and their report.
const THIN_AT: Limit = Limit {
    seconds: 0.4,
    min_blocks: 6,
    max_blocks: 64,
};

/// Of the blocks that no search has been spent on. It rides out a second in which the processor
/// is busy with something else.
pub const SHED_AT: Limit = Limit {
    seconds: 1.0,
    min_blocks: 8,
    max_blocks: 128,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Admission {
    Search,
    Thin,
    Shed,
}

/// The blocks of a live source that are on their way through the stages.
pub struct Backlog {
    thin_at: Limit,
    shed_at: Limit,
    /// Oldest first.
    lengths_s: VecDeque<f64>,
    is_thinning: bool,
}

impl Backlog {
    /// With this `share` of the usual limits.
    pub fn new(share: f64, block_samples: usize) -> Self {
        Self {
            thin_at: THIN_AT.scaled(share, block_samples),
            shed_at: SHED_AT.scaled(share, block_samples),
            lengths_s: VecDeque::new(),
            is_thinning: false,
        }
    }

    /// Decides on the next block, when the latest `unsearched` ones still wait for despreading.
    pub fn admit(&mut self, length_s: f64, unsearched: usize) -> Admission {
        let pressure = self.thin_at.share(self.lengths_s.iter());
        self.is_thinning = pressure >= 1.0 || (self.is_thinning && pressure > RECOVERED);
        if self
            .shed_at
            .share(self.lengths_s.iter().rev().take(unsearched))
            >= 1.0
        {
            return Admission::Shed;
        }
        self.lengths_s.push_back(length_s);
        match self.is_thinning {
            true => Admission::Thin,
            false => Admission::Search,
        }
    }

    /// The oldest block has been reported on.
    pub fn handle_reported(&mut self) {
        self.lengths_s.pop_front();
    }
}

#[cfg(test)]
mod tests {
    use super::Admission::{Search, Shed, Thin};
    use super::*;

    const BLOCK_S: f64 = 1.0 / 32.0;
    const BLOCK_SAMPLES: usize = 1 << 15;

    /// Offers a block when none has been taken yet.
    fn offer(backlog: &mut Backlog, length_s: f64) -> Admission {
        backlog.admit(length_s, backlog.lengths_s.len())
    }

    fn count(treatments: &[Admission], wanted: Admission) -> usize {
        treatments.iter().filter(|&&each| each == wanted).count()
    }

    #[test]
    fn behind_a_stalled_search_blocks_of_any_length_are_thinned_before_any_is_shed() {
        for (length_s, searched, held) in [(1e-4, 64, 128), (BLOCK_S, 13, 32), (5.0, 6, 8)] {
            let mut backlog = Backlog::new(1.0, BLOCK_SAMPLES);
            let treatments = [(); 200].map(|()| offer(&mut backlog, length_s));
            assert!(treatments.is_sorted());
            assert_eq!(count(&treatments, Search), searched);
            assert_eq!(count(&treatments, Thin), held - searched);
            backlog.handle_reported();
            assert_eq!(offer(&mut backlog, length_s), Thin);
        }
    }

    #[test]
    fn long_blocks_at_a_high_rate_are_shed_by_their_memory() {
        let mut backlog = Backlog::new(1.0, 1 << 18);
        let treatments = [(); 40].map(|()| offer(&mut backlog, 1e-2));
        assert_eq!([Search, Thin].map(|kind| count(&treatments, kind)), [8, 8]);
    }

    #[test]
    fn blocks_that_are_being_searched_cause_thinning_but_no_shedding() {
        let mut backlog = Backlog::new(1.0, BLOCK_SAMPLES);
        let treatments = [(); 40].map(|()| backlog.admit(BLOCK_S, 0));
        assert_eq!(treatments.last(), Some(&Thin));
    }

    #[test]
    fn thinning_lasts_until_half_of_the_backlog_is_gone() {
        let mut backlog = Backlog::new(1.0, BLOCK_SAMPLES);
        while offer(&mut backlog, BLOCK_S) == Search {}
        for (held, expected) in [(12, Thin), (7, Thin), (6, Search)] {
            while backlog.lengths_s.len() > held {
                backlog.handle_reported();
            }
            assert_eq!(offer(&mut backlog, BLOCK_S), expected, "{held}");
        }
        assert_eq!([(); 6].map(|()| offer(&mut backlog, BLOCK_S)), [Search; 6]);
    }

    /// A receiver that takes `cost` times real time over a block, and half of that over a thin one.
    fn admissions_at(cost: f64) -> Vec<Admission> {
        let (mut backlog, mut done_at) = (Backlog::new(1.0, BLOCK_SAMPLES), VecDeque::<f64>::new());
        let admit = |now: f64| {
            while done_at.front().is_some_and(|&at| at <= now) {
                done_at.pop_front();
                backlog.handle_reported();
            }
            let start = done_at.back().copied().unwrap_or(now);
            let admission = offer(&mut backlog, BLOCK_S);
            match admission {
                Search => done_at.push_back(start + cost),
                Thin => done_at.push_back(start + cost / 2.0),
                Shed => {}
            }
            admission
        };
        (0..10_000).map(f64::from).map(admit).collect()
    }

    #[test]
    fn no_more_is_given_up_than_the_processor_lacks() {
        for (cost, thinned, shed) in [(0.9, 0.0, 0.0), (1.5, 2.0 / 3.0, 0.0), (8.0, 0.25, 0.75)] {
            let treatments = admissions_at(cost);
            let share = |wanted| count(&treatments, wanted) as f64 / treatments.len() as f64;
            assert!((share(Thin) - thinned).abs() < 0.01, "{cost}");
            assert!((share(Shed) - shed).abs() < 0.01, "{cost}");
            assert_eq!(share(Shed) == 0.0, shed == 0.0);
        }
    }
}
