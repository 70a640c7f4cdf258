//! The latest rounds, who has joined and left, and whose link has changed.

use std::collections::VecDeque;

use rollcall_protocol::{DownReason, Link};
use serde::Serialize;

use super::push_within;
use crate::status::event::Event;
use crate::status::label::Label;

const ROUNDS_KEPT: usize = 20;
pub const CHANGES_KEPT: usize = 50;
/// Nodes that join, or leave, within this time of the first form one change, so that a crowd does not push every
/// other change out of the journal.
const TOGETHER_S: f64 = 1.0;
const NODES_NAMED: usize = 6;

/// Both lists are oldest first.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Journal {
    pub rounds: VecDeque<Round>,
    pub changes: VecDeque<Change>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Round {
    start_s: f64,
    reason: Label,
    /// `None` while it runs, and if the next cut it short.
    end: Option<RoundEnd>,
}

#[derive(Clone, Debug, Serialize)]
pub struct RoundEnd {
    time_s: f64,
    reason: Label,
    is_cut_short: bool,
    slots: u64,
    neighbors: usize,
}

#[derive(Clone, Debug, Serialize)]
pub struct Change {
    time_s: f64,
    kind: Kind,
    pub count: usize,
    /// The first few of them.
    pub nodes: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Joined,
    Left,
    Cleared,
    TwoWay,
    OneWay,
}

impl Journal {
    pub fn handle_event(&mut self, event: &Event) {
        match *event {
            Event::NeighborUp { node, time_s, .. } => self.note(Kind::Joined, node, time_s),
            Event::NeighborDown {
                node,
                time_s,
                ref reason,
                ..
            } => {
                let has_left = reason.as_str() == DownReason::Expired.as_str();
                self.note(
                    if has_left { Kind::Left } else { Kind::Cleared },
                    node,
                    time_s,
                );
            }
            Event::LinkChange {
                node,
                time_s,
                ref link,
                ..
            } => {
                let kinds = [(Link::TwoWay, Kind::TwoWay), (Link::OneWay, Kind::OneWay)];
                if let Some((_, kind)) = kinds.iter().find(|(of, _)| of.as_str() == link.as_str()) {
                    self.note(*kind, node, time_s);
                }
            }
            Event::RoundStart {
                time_s, ref reason, ..
            } => {
                let round = Round {
                    start_s: time_s,
                    reason: reason.clone(),
                    end: None,
                };
                push_within(ROUNDS_KEPT, &mut self.rounds, round);
            }
            Event::RoundEnd {
                time_s,
                ref reason,
                ref cut_short_by,
                slots,
                neighbors,
                ..
            } => {
                // If its start was missed, the last round here is another.
                if let Some(round) = self.rounds.back_mut() {
                    round.end.get_or_insert_with(|| RoundEnd {
                        time_s,
                        reason: reason.clone(),
                        is_cut_short: cut_short_by.is_some(),
                        slots,
                        neighbors,
                    });
                }
            }
            _ => {}
        }
    }

    pub fn latest_end(&self) -> Option<RoundEnd> {
        self.rounds.back()?.end.clone()
    }

    fn note(&mut self, kind: Kind, node: u32, time_s: f64) {
        let is_link = |kind: Kind| matches!(kind, Kind::TwoWay | Kind::OneWay);
        // Links are confirmed while others still join, and neither must break up the other's list.
        match (self.changes.iter_mut()).rfind(|change| is_link(change.kind) == is_link(kind)) {
            Some(last) if last.kind == kind && time_s - last.time_s < TOGETHER_S => {
                last.count += 1;
                last.nodes.push(node);
                last.nodes.truncate(NODES_NAMED);
            }
            _ => {
                let change = Change {
                    time_s,
                    kind,
                    count: 1,
                    nodes: vec![node],
                };
                push_within(CHANGES_KEPT, &mut self.changes, change);
            }
        }
    }
}
