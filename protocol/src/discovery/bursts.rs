//! Updates the neighbor table and the round for each received burst.

use super::{Discovery, State};
use crate::air::Burst;
use crate::event::{Event, StartReason};
use crate::table::Outcome;

impl Discovery {
    pub(super) fn hear(&mut self, burst: &Burst) {
        if !(self.is_awake() && self.air.has_id(burst.node) && burst.is_measured()) {
            return;
        }
        if Some(burst.node) == self.id {
            return self.hear_own_id(burst);
        }
        match self.member {
            Some(_) => self.hear_addressed(burst),
            None => self.weigh(burst),
        }
    }

    /// Handles a burst whose sender has only an id, and no verified address.
    pub(super) fn weigh(&mut self, burst: &Burst) {
        match self.table.hear(burst) {
            Outcome::Inconclusive => self.hear_link(burst),
            Outcome::Renewed => self.hear_neighbor(burst, false),
            Outcome::Entered => self.hear_neighbor(burst, true),
        }
    }

    /// Follows up a burst that has entered or renewed its sender.
    pub(super) fn hear_neighbor(&mut self, burst: &Burst, is_new: bool) {
        if is_new && let Some(&neighbor) = self.table.neighbor(burst.node) {
            let time = self.now;
            self.events.push_back(Event::NeighborUp { time, neighbor });
        }
        if self.infers_neighbor_count() {
            let known = self.table.neighbors().len() - usize::from(is_new);
            self.neighbor_count.hear(is_new, known);
        }
        self.update_pace();
        // Only a new entry starts a round. Otherwise neighbors could trigger each other's rounds for ever.
        if is_new {
            self.wake_for(StartReason::Newcomer);
        }
        self.hear_link(burst);
        if let State::Discovering(round) = &mut self.state {
            round.hear(burst.node, self.now - self.round_start, is_new);
            self.end_round_if_due();
        }
    }

    fn hear_own_id(&mut self, burst: &Burst) {
        let (is_sending, _) = self.sent.state_at(self.now);
        let Some(is_news) = (!is_sending)
            .then(|| self.table.hear_own_id(burst))
            .flatten()
        else {
            return;
        };
        if let Some(member) = self
            .member
            .as_mut()
            .filter(|member| member.network.picks_code)
        {
            member.codes.note_duplicate(self.now, self.table.ttl());
        } else if is_news {
            let (time, burst) = (self.now, *burst);
            self.events.push_back(Event::DuplicateId { time, burst });
        }
    }
}
