//! The latest channel of each neighbor. It is kept out of snapshots, which would copy every tap.

use std::collections::BTreeMap;

use rollcall_dsp::{Report, Tap};

/// What the receiver had learnt of one link by the last burst that it heard on it.
#[derive(Clone, Debug, Default)]
pub struct LinkChannel {
    /// The start of that burst, in stream time.
    pub time_s: f64,
    pub taps: Vec<Tap>,
    pub delay_spread_s: f64,
}

/// An entry for each neighbor, which is `None` while its channel is unknown.
#[derive(Clone, Debug, Default)]
pub struct Channels(BTreeMap<u32, Option<LinkChannel>>);

/// The node that was asked for is not in the table.
pub struct NoSuchNeighbor;

impl Channels {
    pub fn get(&self, node: u32) -> Result<Option<LinkChannel>, NoSuchNeighbor> {
        self.0.get(&node).cloned().ok_or(NoSuchNeighbor)
    }

    pub fn delay_spread_s(&self, node: u32) -> Option<f64> {
        Some(self.0.get(&node)?.as_ref()?.delay_spread_s)
    }

    /// Keeps entries for just these `neighbors`, which come in order of id.
    pub fn follow(&mut self, neighbors: impl Iterator<Item = u32>) {
        let mut neighbors = neighbors.peekable();
        // It allocates only when the table has grown.
        let mut newcomers = Vec::new();
        self.0.retain(|known, _| {
            while let Some(node) = neighbors.next_if(|node| node < known) {
                newcomers.push(node);
            }
            neighbors.next_if_eq(known).is_some()
        });
        let entered = newcomers.into_iter().chain(neighbors);
        self.0.extend(entered.map(|node| (node, None)));
    }

    /// Copies the neighbors' channels from `report`, reusing the memory of the previous ones.
    pub fn update(&mut self, report: &Report) {
        for channel in report.channels() {
            // Our own bursts, and those under them, have been removed from the detections but not from the channels.
            let last_burst = (report.detections.iter()).rfind(|burst| burst.node == channel.node);
            if let Some((burst, entry)) = last_burst.zip(self.0.get_mut(&channel.node)) {
                let link = entry.get_or_insert_default();
                link.time_s = burst.time_s;
                link.delay_spread_s = channel.delay_spread_s;
                channel.taps.clone_into(&mut link.taps);
            }
        }
    }

    /// Makes every neighbor's channel unknown.
    pub fn forget(&mut self) {
        self.0.values_mut().for_each(|entry| *entry = None);
    }
}

#[cfg(test)]
mod tests {
    use rollcall_dsp::{Arrival, Beacon, Complex32, DetectorSettings, Input, Profile, Receiver};

    use super::*;

    /// A report with a burst from each of nodes 2, 5 and 9.
    fn report() -> Report {
        let (profile, rate) = (Profile::default(), 1e6);
        let mut samples = vec![Complex32::ZERO; 30_000];
        for (node, start_s) in [(2, 0.002), (5, 0.008), (9, 0.014)] {
            let arrival = Arrival::new(start_s, 0.0, Complex32::from(0.1));
            (Beacon::new(&profile, node).unwrap()).add_to(&mut samples, rate, &arrival);
        }
        let receiver = Receiver::new(&profile, &Input::new(rate), &DetectorSettings::default());
        let mut receiver = receiver.unwrap();
        let mut reports = receiver.push(&samples);
        reports.extend(receiver.finish());
        (reports.into_iter().find(|r| r.channels().count() == 3)).unwrap()
    }

    /// Each neighbor, and whether its channel is known.
    fn known(channels: &Channels) -> Vec<(u32, bool)> {
        let entries = channels.0.iter();
        entries
            .map(|(&node, link)| (node, link.is_some()))
            .collect()
    }

    #[test]
    fn a_channel_is_kept_just_as_long_as_its_node_is_a_neighbor() {
        let mut channels = Channels::default();
        channels.follow([2, 5].into_iter());
        channels.update(&report());
        assert_eq!(known(&channels), [(2, true), (5, true)]);
        channels.follow([1, 5, 9].into_iter());
        assert_eq!(known(&channels), [(1, false), (5, true), (9, false)]);
        channels.follow([2, 5].into_iter());
        assert_eq!(known(&channels), [(2, false), (5, true)]);
    }

    #[test]
    fn a_burst_that_was_blanked_gives_no_channel() {
        let (mut channels, mut report) = (Channels::default(), report());
        report.detections.retain(|burst| burst.node != 5);
        channels.follow([2, 5].into_iter());
        channels.update(&report);
        assert_eq!(known(&channels), [(2, true), (5, false)]);
    }
}
