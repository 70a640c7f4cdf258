//! A sequential detection test, which accumulates bursts that are too weak to prove a neighbor alone.
//!
//! Bursts of one id at one carrier form a chain. Its score is the first burst's significance, plus, for each later
//! one, its significance less the logarithm of the number of opportunities for a false alarm.
//! `docs/explanation/protocol.md` derives the phantom rate from this.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::air::{Air, Burst};

/// The expected number of false alarms that extend any one chain is held below this.
const FALSE_LINKS: f64 = 0.1;
/// The chance that false alarms renew a departed neighbor within one TTL is held below this.
const FALSE_RENEWALS: f64 = 0.01;
/// Chains kept for each id, so that a false alarm at another carrier does not break a true one.
const CHAINS_KEPT: usize = 8;

/// Bursts that appear to come from one sender.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chain {
    pub score: f64,
    pub bursts: u64,
    pub first_heard: Duration,
    last_heard: Duration,
    last_searched: Duration,
    cfo_hz: f64,
}

/// The open chains of every id.
#[derive(Clone, Debug)]
pub(crate) struct Evidence {
    air: Air,
    /// Time in which the receiver could have raised a false alarm, our own slots included.
    searched: Duration,
    /// The longest gap within a chain, in time searched.
    window: Duration,
    /// The score penalty for extending a chain, besides the logarithm of the gap.
    link_cost: f64,
    /// The score that renews an entry. One id's false alarms reach it too seldom to keep a departed neighbor.
    pub renewal_score: f64,
    chains: BTreeMap<u32, VecDeque<Chain>>,
}

impl Evidence {
    pub fn new(air: Air, window: Duration) -> Self {
        let gaps = 1.0 + air.slots_in(window).ln();
        let (chances, decay) = (air.slots_in(window) / f64::from(air.ids), 1.0 - FALSE_LINKS);
        Self {
            air,
            searched: Duration::ZERO,
            window,
            // Never negative: interference, unlike noise, does not spread evenly over the ids.
            link_cost: (gaps / (f64::from(air.ids) * FALSE_LINKS)).ln().max(0.0),
            renewal_score: (chances / (decay * FALSE_RENEWALS)).ln().max(0.0) / decay,
            chains: BTreeMap::new(),
        }
    }

    /// Open chains carry over, unless they were scored for another air interface.
    pub fn reconfigure(&mut self, air: Air, window: Duration) {
        let old = std::mem::replace(self, Self::new(air, window));
        if old.air == air {
            (self.searched, self.chains) = (old.searched, old.chains);
        }
    }

    pub fn forget(&mut self) {
        self.chains.clear();
    }

    pub fn search(&mut self, time: Duration) {
        self.searched += time;
    }

    /// Adds a burst. If a chain then reaches `needed`, returns that chain and clears the id's evidence.
    pub fn update(&mut self, burst: &Burst, needed: f64) -> Option<Chain> {
        let chain = self.best_chain(burst);
        if chain.score >= needed {
            self.chains.remove(&burst.node);
            return Some(chain);
        }
        if chain.score > 0.0 {
            let chains = self.chains.entry(burst.node).or_default();
            chains.truncate(CHAINS_KEPT - 1);
            chains.push_front(chain);
        }
        None
    }

    fn best_chain(&self, burst: &Burst) -> Chain {
        let alone = Chain {
            score: burst.significance,
            bursts: 1,
            first_heard: burst.time,
            last_heard: burst.time,
            last_searched: self.searched,
            cfo_hz: burst.cfo_hz,
        };
        let earlier = self.chains.get(&burst.node).into_iter().flatten();
        earlier
            .filter_map(|chain| self.extend(chain, &alone))
            .chain([alone])
            .max_by(|a, b| a.score.total_cmp(&b.score))
            .unwrap_or(alone)
    }

    /// `chain` extended by the single burst `next`, if that burst matches the chain and raises its score.
    fn extend(&self, chain: &Chain, next: &Chain) -> Option<Chain> {
        let gap = next.last_searched - chain.last_searched;
        let gain = next.score - self.air.slots_in(gap).max(1.0).ln() - self.link_cost;
        // A node sends once a slot, so anything much closer is the same burst again.
        let distinct = next.last_heard.saturating_sub(chain.last_heard) >= self.air.slot / 2;
        let same_carrier = (next.cfo_hz - chain.cfo_hz).abs() <= self.air.carrier_tolerance_hz();
        (gap <= self.window && gain > 0.0 && distinct && same_carrier).then_some(Chain {
            score: chain.score + gain,
            bursts: chain.bursts + 1,
            first_heard: chain.first_heard,
            ..*next
        })
    }
}
