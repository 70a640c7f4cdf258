//! Who hears whom. Nodes go by their index, since two may share an id.

use std::collections::{BTreeMap, BTreeSet};

use crate::motion::Motion;

#[derive(Clone, Debug, Default)]
pub struct Topology {
    /// The mean SNR by sender and receiver. It overrides the SNR that their positions would give.
    pub links_db: BTreeMap<(usize, usize), f64>,
    /// By node, for those that have a position.
    pub motions: BTreeMap<usize, Motion>,
    /// Nothing is heard from further off than this at time zero.
    pub range_m: Option<f64>,
}

impl Topology {
    /// Every sender and receiver between which a burst can pass, in order.
    pub(super) fn pairs(&self) -> BTreeSet<(usize, usize)> {
        let range_m = self.range_m.unwrap_or(f64::INFINITY);
        let mut places = Vec::from_iter(
            self.motions
                .iter()
                .map(|(&node, motion)| (node, motion.position_m)),
        );
        places.sort_by(|a, b| a.1.re.total_cmp(&b.1.re));
        let near = places.iter().enumerate().flat_map(|(index, &(a, here))| {
            let strip = places[index + 1..]
                .iter()
                .take_while(move |(_, there)| there.re - here.re <= range_m);
            let within =
                strip.filter(move |(_, there)| (there - here).norm_sqr() <= range_m * range_m);
            within.flat_map(move |&(b, _)| [(a, b), (b, a)])
        });
        near.chain(self.links_db.keys().copied()).collect()
    }

    /// The sender's motion relative to the receiver, if both have a position.
    pub(super) fn motion(&self, (from, to): (usize, usize)) -> Option<Motion> {
        Some(
            self.motions
                .get(&from)?
                .relative_to(*self.motions.get(&to)?),
        )
    }
}
