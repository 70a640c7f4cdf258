//! Entries that belong to an address, and follow it from code to code.

use super::entry::Entry;
use super::{Neighbor, Table};
use crate::air::{Air, Burst};
use crate::links::LinkState;
use crate::network::{Address, Proof};

/// What a proof did to the table.
#[derive(Default)]
pub(crate) struct Admission {
    pub is_new: bool,
    /// The entry's previous id, if the entry has changed code or has only now proved its address or the key.
    pub changed_from: Option<u32>,
    /// The entry that held the code before, and has been removed.
    pub replaced: Option<Neighbor>,
}

impl Table {
    /// Enters or renews the sender of `burst`. `None` while another node holds its code.
    pub fn admit(&mut self, burst: &Burst, proof: &Proof) -> Option<Admission> {
        let (window, listened) = (self.window(), self.listened);
        // Anyone can claim an address without the key.
        let is_its_own = |row: &Neighbor| {
            row.address == Some(proof.address) && row.is_verified <= proof.is_keyed
        };
        let mut admission = Admission::default();
        let holder = self.entries.get_mut(&burst.node).map(|entry| {
            entry.age_to(listened);
            entry.neighbor
        });
        if !holder.as_ref().is_some_and(is_its_own) {
            let is_firm = |row: &Neighbor| {
                let is_present = !row.restored && row.unheard < self.ttl / 4;
                row.is_verified && !proof.is_keyed
                    || row.is_verified == proof.is_keyed && row.address.is_some() && is_present
            };
            if holder.as_ref().is_some_and(is_firm) {
                return None;
            }
            let own = self.neighbors().find(|row| is_its_own(row));
            let nameless = holder.as_ref().filter(|row| row.address.is_none());
            admission.changed_from = own.or(nameless).map(|row| row.node);
            let entry = admission
                .changed_from
                .and_then(|node| self.entries.remove(&node));
            admission.replaced = self.entries.remove(&burst.node).map(|entry| entry.neighbor);
            admission.is_new = entry.is_none();
            let mut entry =
                entry.unwrap_or_else(|| Entry::new(burst.node, (burst.time, 1), listened));
            entry.age_to(listened);
            (entry.neighbor.node, entry.neighbor.address) = (burst.node, Some(proof.address));
            (entry.neighbor.is_verified, entry.twins) = (proof.is_keyed, Default::default());
            self.insert(entry);
        }
        let entry = self.entries.get_mut(&burst.node)?;
        if std::mem::replace(&mut entry.neighbor.is_verified, proof.is_keyed) != proof.is_keyed {
            admission.changed_from = Some(burst.node);
        }
        if proof.is_first {
            entry.link = LinkState::default();
        }
        entry.neighbor.bursts = entry.neighbor.bursts.saturating_add(1);
        entry.renew(burst, window, listened);
        entry.unsure = proof.unsure.min(self.ttl);
        self.first_expiry = self
            .first_expiry
            .min(listened.saturating_add(self.ttl - entry.unsure));
        Some(admission)
    }

    /// Counts an unauthenticated burst, if the entry on its code belongs to `address`.
    pub fn count_burst(&mut self, node: u32, address: Address) -> bool {
        let entry = self
            .entries
            .get_mut(&node)
            .filter(|entry| entry.neighbor.address == Some(address));
        entry.is_some_and(|entry| {
            entry.age_to(self.listened);
            entry.neighbor.bursts = entry.neighbor.bursts.saturating_add(1);
            true
        })
    }

    /// Takes a burst that is not authenticated as the neighbor's. Returns whether its id appears to have two senders.
    pub fn hear_twin(&mut self, burst: &Burst, air: &Air) -> bool {
        (self.entries.get_mut(&burst.node)).is_some_and(|entry| entry.twins.hear(burst, air))
    }
}
