//! Sends and handles the acknowledgements that confirm two-way links.

use std::time::Duration;

use super::{Discovery, State};
use crate::air::Burst;
use crate::event::Event;
use crate::links::{Link, Listener, without_sequence};
use crate::table::{Neighbor, Table};

impl Discovery {
    /// The payload of the burst in the slot at `start`, or `None` if the air has no acknowledgements.
    /// Call it once for each [`Action::Send`](crate::Action::Send), in order.
    ///
    /// ```
    /// use std::time::Duration;
    /// use rollcall_protocol::{Air, Burst, Discovery, Link, Settings};
    ///
    /// let slot = Duration::from_millis(5);
    /// let air = Air::new(slot, Duration::from_micros(254), 8).with_acknowledgements(true);
    /// let mut nodes = [1, 2].map(|id| Discovery::new(&Settings::default(), air, Some(id)).unwrap());
    /// let mut rng = <rand_chacha::ChaCha8Rng as rand::SeedableRng>::seed_from_u64(1);
    /// for start in (0..100).map(|n| slot * n) {
    ///     let sent = [0, 1].map(|index| {
    ///         let sends = nodes[index].decide_slot(start, &mut rng) == rollcall_protocol::Action::Send;
    ///         sends.then(|| {
    ///             let mut burst = Burst::new(index as u32 + 1, start, 200.0);
    ///             burst.payload = nodes[index].next_payload(start);
    ///             burst
    ///         })
    ///     });
    ///     nodes[0].handle_span(start..start + slot, sent[1].as_slice());
    ///     nodes[1].handle_span(start..start + slot, sent[0].as_slice());
    /// }
    /// assert!(nodes.iter().all(|node| node.neighbors().next().unwrap().link == Link::TwoWay));
    /// ```
    pub fn next_payload(&mut self, start: Duration) -> Option<u64> {
        if !self.air.acknowledges {
            return None;
        }
        self.deafness
            .add(start..start.saturating_add(self.air.overlap));
        let is_forgotten = self
            .round_planned_by(start)
            .is_some_and(|round| round.is_fresh);
        let heard = |node| {
            self.table
                .acknowledged_snr_db(node)
                .filter(|_| !is_forgotten)
        };
        self.announcer.count_burst(&self.air, start);
        let mut acknowledge = || self.announcer.acknowledge(&self.air, heard);
        Some(match &mut self.member {
            Some(member) => (member.prover).next(
                &member.network,
                (self.id?, start),
                self.unix_origin_s,
                || without_sequence(acknowledge()),
            ),
            None => acknowledge(),
        })
    }

    /// The ids that a neighbor says it hears, in order and ours included. `None` unless its payloads have covered
    /// all ids within a TTL.
    pub fn heard_by(&self, node: u32) -> Option<Vec<u32>> {
        self.table.heard_by(node)
    }

    /// Takes the receiver's estimates for all links that are too faint to measure from their detections: each one's
    /// id, mean SNR in dB and delivery ratio. The table shows these until the next call.
    pub fn handle_faint_links(&mut self, links: impl IntoIterator<Item = (u32, f64, f64)>) {
        self.table.set_faint_links(links);
    }

    /// Updates the link state from a neighbor's burst, after the table has processed that burst.
    pub(super) fn hear_link(&mut self, burst: &Burst) {
        let (time, step_db) = (self.now, self.settings.snr_change_db);
        let news = self.as_listener(|table, us| table.hear_link(burst, us, step_db));
        if let Some(previous_db) = news.previous_snr_db
            && let Some(&neighbor) = self.table.neighbor(burst.node)
        {
            self.events.push_back(Event::SnrChange {
                time,
                neighbor,
                previous_db,
            });
        }
        if let Some(previous) = news.previous_link {
            self.report_links(
                self.table
                    .neighbor(burst.node)
                    .map(|&neighbor| (neighbor, previous)),
            );
        }
        if news.is_pending {
            self.await_acknowledgements();
        }
        if news.has_twins {
            self.report_conflict(burst.node);
        }
    }

    /// Keeps a round going for as long as two nodes may take to confirm each other.
    pub(super) fn await_acknowledgements(&mut self) {
        if let State::Discovering(round) = &mut self.state {
            round.pending = self.air.time_of(self.pace.acknowledge_slots);
        }
    }

    pub(super) fn report_conflict(&mut self, node: u32) {
        let (time, neighbor) = (self.now, self.table.take_conflict(node));
        self.events
            .extend(neighbor.map(|neighbor| Event::IdConflict { time, neighbor }));
    }

    pub(super) fn judge_links(&mut self) {
        let changes = self.as_listener(Table::judge_links);
        self.report_links(changes);
    }

    fn as_listener<T>(&mut self, step: impl FnOnce(&mut Table, &Listener) -> T) -> T {
        let us = Listener {
            air: &self.air,
            id: self.id.filter(|_| self.is_sender && self.air.acknowledges),
            deafness: &self.deafness,
            now: self.now,
            listened: self.table.listened(),
            ttl: self.table.ttl(),
            window: self.table.window(),
            keep_alives_hz: self.p_keep_alive().min(self.air.max_p_transmit())
                / self.air.slot.as_secs_f64(),
            patience: self.air.time_of(self.pace.acknowledge_slots),
        };
        step(&mut self.table, &us)
    }

    fn report_links(&mut self, changes: impl IntoIterator<Item = (Neighbor, Link)>) {
        let time = self.now;
        let report = |(neighbor, previous)| Event::LinkChange {
            time,
            neighbor,
            previous,
        };
        self.events.extend(changes.into_iter().map(report));
    }
}
