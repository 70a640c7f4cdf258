//! Puts the protocol's events and entries into users' terms.

use rollcall_protocol::{self as protocol, Neighbor};

use crate::channels::Channels;
use crate::event::{Discovered, Event};
use crate::links::LinksTable;
use crate::row::NeighborRow;
use crate::settings::Settings;

pub struct Translator {
    links: LinksTable,
    slot_s: f64,
}

impl Translator {
    pub fn new(settings: &Settings) -> Self {
        Self {
            links: settings.links.clone(),
            slot_s: settings.air.slot_s(),
        }
    }

    pub fn row(&self, neighbor: &Neighbor, channels: &Channels) -> NeighborRow {
        NeighborRow::measured(
            neighbor,
            &self.links,
            channels.delay_spread_s(neighbor.node),
        )
    }

    /// `None` for one that a newer library has.
    pub fn event(
        &self,
        event: &protocol::Event,
        channels: &Channels,
        p_transmit: f64,
    ) -> Option<Event> {
        let time_s = event.time().as_secs_f64();
        Some(match event {
            protocol::Event::NeighborUp { neighbor, .. } => Event::NeighborUp {
                node: neighbor.node,
                time_s,
                snr_db: neighbor.snr_db,
                cfo_hz: neighbor.cfo_hz,
            },
            protocol::Event::NeighborDown { neighbor, .. } => Event::NeighborDown {
                node: neighbor.node,
                time_s,
                last_heard_s: neighbor.last_heard_s,
            },
            protocol::Event::LinkChange {
                neighbor, previous, ..
            } => Event::LinkChange {
                node: neighbor.node,
                time_s,
                link: neighbor.link.as_str().into(),
                previous: previous.as_str().into(),
                reverse_snr_db: neighbor.reverse_snr_db,
            },
            protocol::Event::SnrChange {
                neighbor,
                previous_db,
                ..
            } => Event::SnrChange {
                node: neighbor.node,
                time_s,
                snr_db: neighbor.snr_db,
                previous_snr_db: *previous_db,
            },
            protocol::Event::RoundStart {
                reason,
                round,
                is_fresh,
                ..
            } => Event::RoundStart {
                time_s,
                reason: reason.as_str().into(),
                round: *round,
                fresh: *is_fresh,
            },
            protocol::Event::RoundEnd {
                reason,
                slots,
                neighbors,
                round,
                discoveries,
                ..
            } => Event::RoundEnd {
                time_s,
                reason: reason.as_str().into(),
                slots: *slots,
                neighbors: neighbors.len(),
                table: neighbors
                    .iter()
                    .map(|neighbor| self.row(neighbor, channels))
                    .collect(),
                round: *round,
                p_transmit,
                slot_s: self.slot_s,
                discoveries: discoveries
                    .iter()
                    .map(|&(node, after)| Discovered::new(node, after.as_secs_f64(), self.slot_s))
                    .collect(),
            },
            protocol::Event::DuplicateId { burst, .. } => Event::DuplicateId {
                node: burst.node,
                time_s,
                snr_db: burst.snr_db,
                cfo_hz: burst.cfo_hz,
            },
            _ => return None,
        })
    }
}
