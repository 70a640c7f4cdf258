//! What an operator may do to a running node. All of it takes effect at the end of the last span.

use super::{Discovery, Phase, State};
use crate::air::Air;
use crate::event::{DownReason, StartReason};
use crate::neighbor_count::NeighborCount;
use crate::settings::{AfterRound, Settings, SettingsError};
use crate::table::Neighbor;

impl Discovery {
    /// Starts a round, unless the node has finished. One that is under way starts again, with no
    /// [`RoundEnd`](crate::Event::RoundEnd).
    ///
    /// A sleeping or deaf node does not know the time: first hand it an empty span at the present.
    pub fn request_round(&mut self) {
        self.start_round_unless_finished(StartReason::Request);
    }

    /// As [`request_round`](Self::request_round), for a receiver that has restarted on new
    /// settings: the reason is [`StartReason::Reload`]. If `clears_table`, all is first forgotten
    /// as by [`clear`](Self::clear).
    pub fn handle_reload(&mut self, clears_table: bool) {
        if clears_table {
            self.forget_all(DownReason::Reload);
        }
        self.start_round_unless_finished(StartReason::Reload);
    }

    /// Changes what [`new`](Self::new) was given, and keeps the time and the table. Refused settings
    /// change nothing.
    ///
    /// Neighbors go down if they bear the new id, lie outside the codebook or are past the new TTL.
    /// A round goes on under the new limits. Between rounds, the interval counts from the end of the
    /// last one, and [`AfterRound::Exit`] waits for the end of the next.
    pub fn reconfigure(
        &mut self,
        settings: &Settings,
        air: Air,
        id: Option<u32>,
    ) -> Result<(), SettingsError> {
        settings.validate()?;
        if air != self.air {
            self.neighbor_count = NeighborCount::new(air);
        }
        if id != self.id {
            self.table.forget_duplicate();
            self.table.forget_links();
        }
        (self.settings, self.air, self.id) = (settings.clone(), air, id);
        self.is_sender &= id.is_some() || self.picks_code();
        (self.table).reconfigure(air, settings.ttl(&air), settings.entry_significance);
        let is_possible = |row: &Neighbor| Some(row.node) != id && air.has_id(row.node);
        let removed = self.table.retain(is_possible);
        self.report_down(removed, DownReason::Reload);
        self.set_pace();
        self.judge_links();
        match &mut self.state {
            State::Discovering(round) => {
                round.target = settings.target_neighbors;
                self.end_round_if_due();
            }
            State::Finished => {}
            _ => self.resume_waiting(),
        }
        self.align_after(self.now);
        Ok(())
    }

    /// Takes every neighbor down, forgets all evidence, and starts a round as at startup.
    pub fn clear(&mut self) {
        self.forget_all(DownReason::FreshRound);
        self.start_round_unless_finished(StartReason::Startup);
    }

    /// Puts back a neighbor from an earlier run, marked as [`restored`](Neighbor::restored). It has
    /// what [`unheard`](Neighbor::unheard) leaves of a TTL. Nothing was heard, so there is no event.
    ///
    /// It is ignored if it has no time left, is in the table, or would be ignored as a burst.
    ///
    /// ```
    /// use std::time::Duration;
    /// use rollcall_protocol::{Air, Discovery, Neighbor, Settings};
    ///
    /// let air = Air::new(Duration::from_millis(5), Duration::from_micros(254), 32);
    /// let mut node = Discovery::new(&Settings::default(), air, Some(1))?;
    /// let mut saved = Neighbor::new(9);
    /// saved.unheard = Duration::from_secs(10);
    /// node.restore(saved);
    /// assert!(node.neighbors().any(|neighbor| neighbor.node == 9 && neighbor.restored));
    /// # Ok::<(), rollcall_protocol::SettingsError>(())
    /// ```
    pub fn restore(&mut self, neighbor: Neighbor) {
        if Some(neighbor.node) != self.id
            && self.air.has_id(neighbor.node)
            && self.admits(&neighbor)
        {
            self.table.restore(neighbor);
            self.update_pace();
        }
    }

    pub(super) fn forget_all(&mut self, reason: DownReason) {
        let removed = self.table.clear();
        self.member
            .iter_mut()
            .for_each(|member| member.verifier.forget());
        self.report_down(removed, reason);
        self.neighbor_count = NeighborCount::new(self.air);
        self.update_pace();
    }

    fn start_round_unless_finished(&mut self, reason: StartReason) {
        if self.phase() != Phase::Finished {
            self.start_round(reason);
        }
    }

    fn resume_waiting(&mut self) {
        let until = self.next_round();
        self.state = match (self.settings.after_round, self.phase()) {
            (AfterRound::Sleep, _) | (AfterRound::Exit, Phase::Sleeping) => {
                State::Sleeping { until }
            }
            _ => State::Maintaining { until },
        };
    }
}
