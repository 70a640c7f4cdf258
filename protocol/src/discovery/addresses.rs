//! Discovery in a network with addresses: admits senders, and picks this node's code.

use std::time::Duration;

use rand::Rng;

use super::Discovery;
use crate::air::Burst;
use crate::event::{DownReason, Event, StartReason};
use crate::links::{Link, ids_heard, with_sequence};
use crate::network::{
    Claim, CodePicker, Context, Memory, Network, Proof, Prover, Verdict, Verifier,
};
use crate::table::Neighbor;

#[derive(Clone, Debug)]
pub(super) struct Member {
    pub network: Network,
    pub prover: Prover,
    pub verifier: Verifier,
    pub codes: CodePicker,
    unverified_bursts: u64,
}

impl Discovery {
    /// Our id: the one that was given, or the code that we have picked.
    pub fn id(&self) -> Option<u32> {
        self.id
    }

    /// Joins a network with addresses, or leaves it. Neighbors that have proved a key which is gone expire.
    #[doc(hidden)]
    pub fn set_network(&mut self, network: Option<Network>) {
        match (&mut self.member, network) {
            (Some(member), Some(network)) => {
                // A new salt would look like a restart.
                member.network = Network {
                    salt: member.network.salt,
                    ..network
                }
            }
            (member, network) => {
                *member = network.map(|network| {
                    Box::new(Member {
                        network,
                        prover: Prover::default(),
                        verifier: Verifier::default(),
                        codes: CodePicker::default(),
                        unverified_bursts: 0,
                    })
                })
            }
        }
        let admits_any = self.admits(&Neighbor::new(0));
        let removed = self.table.retain(|row| admits_any || row.is_verified);
        self.report_down(removed, DownReason::Reload);
    }

    #[doc(hidden)]
    pub fn network(&self) -> Option<&Network> {
        self.member.as_ref().map(|member| &member.network)
    }

    /// The number of bursts from no verified sender, such as those of other networks.
    #[doc(hidden)]
    pub fn unverified_bursts(&self) -> u64 {
        self.member
            .as_ref()
            .map_or(0, |member| member.unverified_bursts)
    }

    #[doc(hidden)]
    pub fn memory(&self) -> Option<Memory> {
        self.member.as_ref().map(|member| Memory {
            counter: member.prover.counter,
            code: self
                .id
                .or(member.codes.preferred)
                .filter(|_| member.network.picks_code),
            counters: member.verifier.counters.clone(),
        })
    }

    #[doc(hidden)]
    pub fn restore_memory(&mut self, memory: &Memory) {
        if let Some(member) = &mut self.member {
            member.prover.resume_after(memory.counter);
            member.codes.preferred = memory.code;
            for (&address, &counter) in &memory.counters {
                member.verifier.note_counter(address, counter);
            }
        }
    }

    pub(super) fn admits(&self, neighbor: &Neighbor) -> bool {
        neighbor.is_verified || self.network().is_none_or(|network| network.admits_any)
    }

    pub(super) fn picks_code(&self) -> bool {
        self.network().is_some_and(|network| network.picks_code)
    }

    /// Takes a code for the slots from `start` on, if we need one.
    pub(super) fn pick_code(&mut self, start: Duration, rng: &mut (impl Rng + ?Sized)) {
        let Some(member) = self
            .member
            .as_mut()
            .filter(|member| member.network.picks_code)
        else {
            return;
        };
        let picked = member
            .codes
            .pick(self.id, self.air.ids, (start, self.table.ttl()), rng);
        if let Some(node) = picked {
            let (time, previous_node) = (self.now, self.id.replace(node));
            self.events.push_back(Event::CodeChange {
                time,
                node,
                previous_node,
            });
            self.table.forget_duplicate();
            self.table.forget_links();
            let removed = self.table.retain(|row| row.node != node);
            self.report_down(removed, DownReason::Replaced);
            self.judge_links();
            self.wake_for(StartReason::CodeChange);
        }
        if picked.is_some() || self.id.is_none() {
            self.await_acknowledgements();
        }
    }

    pub(super) fn hear_addressed(&mut self, burst: &Burst) {
        let Some(Member {
            network,
            prover,
            verifier,
            codes,
            unverified_bursts,
        }) = self.member.as_deref_mut()
        else {
            return;
        };
        let us = Context {
            network,
            air: &self.air,
            id: self.id.filter(|_| self.is_sender),
            is_sender: self.is_sender,
            now: self.now,
            unix_origin_s: self.unix_origin_s,
            listened: self.table.listened(),
            ttl: self.table.ttl(),
        };
        let verdict = verifier.hear(burst, &us, prover);
        let row = self.table.neighbor(burst.node);
        let sender = match &verdict {
            Verdict::Proven(Proof { address, .. }) | Verdict::Likely(address) => Some(*address),
            _ => None,
        };
        *unverified_bursts += u64::from(sender.is_none());
        if burst.payload.is_some() || row.is_some() || matches!(verdict, Verdict::Stranger) {
            codes.note_in_use(burst.node, self.now);
        }
        if let Some((word, claim)) = Verifier::overhear(burst) {
            let has_confirmed =
                row.is_some_and(|row| row.link == Link::TwoWay && row.address == sender);
            prover.note_challenge(burst.node, word, !has_confirmed);
            // Avoid another network's codes too.
            if let (Claim::Acknowledgement(fields), true) = (claim, network.picks_code) {
                ids_heard(with_sequence(fields, 0))
                    .for_each(|code| codes.note_in_use(code, self.now));
            }
        }
        let may_enter = network.admits_any && row.is_none_or(|row| row.address.is_none());
        let bare = Burst {
            payload: None,
            ..*burst
        };
        match verdict {
            Verdict::Proven(proof) => self.hear_proof(bare, &proof),
            Verdict::Likely(address) if self.table.count_burst(burst.node, address) => {
                self.hear_link(&bare)
            }
            Verdict::Stranger if may_enter => self.weigh(&bare),
            // Start a round: the newcomer needs our frames as challenges to answer.
            Verdict::Newcomer => self.wake_for(StartReason::Newcomer),
            _ if self.table.hear_twin(burst, &self.air) => self.report_conflict(burst.node),
            _ => {}
        }
    }

    fn hear_proof(&mut self, mut burst: Burst, proof: &Proof) {
        if let Some(member) = &mut self.member {
            // In a keyed network, obey only senders that have the key.
            let is_trusted = proof.is_keyed || member.network.keys.is_empty();
            let hint = member.network.address.0 as u16;
            if is_trusted
                && self
                    .id
                    .is_some_and(|code| proof.claim == Claim::Clash { code, hint })
            {
                member.codes.note_clash_notice();
            }
            if let Some(Some(mover)) = proof.clash.filter(|_| is_trusted) {
                member.prover.note_clash(burst.node, mover);
            }
        }
        if proof.clash.is_some() {
            self.report_conflict(burst.node);
        }
        let Some(admission) = self.table.admit(&burst, proof) else {
            return;
        };
        self.report_down(Vec::from_iter(admission.replaced), DownReason::Replaced);
        if let Some(previous_node) = admission.changed_from
            && let Some(&neighbor) = self.table.neighbor(burst.node)
        {
            let time = self.now;
            self.events.push_back(Event::NeighborChange {
                time,
                neighbor,
                previous_node,
            });
        }
        if let Claim::Acknowledgement(fields) = proof.claim {
            burst.payload = Some(with_sequence(fields, proof.counter));
        }
        self.hear_neighbor(&burst, admission.is_new);
        // The neighbor has restarted or changed its code, and has to learn that we hear it.
        if proof.is_first || admission.changed_from.is_some() {
            self.wake_for(StartReason::Newcomer);
            if self.is_sender {
                self.await_acknowledgements();
            }
        }
    }
}
