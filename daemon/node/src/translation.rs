//! Puts the protocol's events and entries into users' terms.

use std::collections::BTreeMap;

use rollcall_protocol::{self as protocol, Address, Discovery, Neighbor};

use crate::channels::Channels;
use crate::event::{Discovered, Event};
use crate::links::LinksTable;
use crate::row::{NeighborRow, Sender};
use crate::settings::Settings;

pub struct Translator {
    links: LinksTable,
    names: BTreeMap<Address, String>,
    slot_s: f64,
    /// The delivery ratio of a receiver like ours, at an SNR in dB.
    delivery_at: Box<dyn Fn(f64) -> f64 + Send + Sync>,
}

impl Translator {
    pub fn new(settings: &Settings) -> Self {
        Self {
            links: settings.links.clone(),
            names: settings.names.clone(),
            slot_s: settings.air.slot_s(),
            delivery_at: Box::new(settings.air.delivery_curve()),
        }
    }

    pub fn sender(&self, neighbor: &Neighbor) -> Sender {
        let name = neighbor
            .address
            .and_then(|address| self.names.get(&address));
        Sender {
            name: name.cloned().map(Into::into),
            ..neighbor.into()
        }
    }

    pub fn row(
        &self,
        neighbor: &Neighbor,
        discovery: &Discovery,
        channels: &Channels,
    ) -> NeighborRow {
        let links = &self.links;
        let rx_power_dbm =
            (neighbor.power_dbfs.zip(links.full_scale_dbm)).map(|(dbfs, offset)| dbfs + offset);
        let both_ways = (neighbor.delivery_ratio.zip(neighbor.reverse_snr_db))
            .map(|(forward, reverse_db)| forward * (self.delivery_at)(reverse_db));
        NeighborRow {
            sender: self.sender(neighbor),
            etx: both_ways.filter(|&ratio| ratio > 0.0).map(f64::recip),
            hears: discovery.heard_by(neighbor.node),
            rx_power_dbm,
            path_loss_db: (links.tx_power_dbm(neighbor.node).zip(rx_power_dbm))
                .map(|(tx, rx)| tx - rx),
            delay_spread_s: channels.delay_spread_s(neighbor.node),
            ..neighbor.into()
        }
    }

    /// `None` for an event that only a newer protocol library has.
    pub fn event(
        &self,
        event: &protocol::Event,
        discovery: &Discovery,
        channels: &Channels,
    ) -> Option<Event> {
        let time_s = event.time().as_secs_f64();
        Some(match event {
            protocol::Event::NeighborUp { neighbor, .. } => Event::NeighborUp {
                node: neighbor.node,
                sender: self.sender(neighbor),
                time_s,
                snr_db: neighbor.snr_db,
                cfo_hz: neighbor.cfo_hz,
            },
            protocol::Event::NeighborDown {
                neighbor, reason, ..
            } => Event::NeighborDown {
                node: neighbor.node,
                sender: self.sender(neighbor),
                time_s,
                last_heard_s: neighbor.last_heard_s,
                reason: reason.as_str().into(),
            },
            protocol::Event::LinkChange {
                neighbor, previous, ..
            } => Event::LinkChange {
                node: neighbor.node,
                sender: self.sender(neighbor),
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
                sender: self.sender(neighbor),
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
                cut_short_by,
                slots,
                neighbors,
                round,
                discoveries,
                ..
            } => Event::RoundEnd {
                time_s,
                reason: reason.as_str().into(),
                cut_short_by: cut_short_by.map(|next| next.as_str().into()),
                slots: *slots,
                neighbors: neighbors.len(),
                table: neighbors
                    .iter()
                    .map(|neighbor| self.row(neighbor, discovery, channels))
                    .collect(),
                round: *round,
                p_transmit: discovery.pace().p_transmit,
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
            protocol::Event::NeighborChange {
                neighbor,
                previous_node,
                ..
            } => Event::NeighborChange {
                node: neighbor.node,
                sender: self.sender(neighbor),
                time_s,
                previous_node: *previous_node,
            },
            &protocol::Event::CodeChange {
                node,
                previous_node,
                ..
            } => Event::CodeChange {
                node,
                time_s,
                previous_node,
            },
            protocol::Event::IdConflict { neighbor, .. } => Event::IdConflict {
                node: neighbor.node,
                time_s,
            },
            _ => return None,
        })
    }
}
