//! Who was heard in which of the latest slots, and when nobody could be.

use std::collections::VecDeque;

use rollcall_dsp::Profile;
use serde::Serialize;

use super::push_within;
use crate::status::event::{Event, Gap};

const SLOTS_SHOWN: u64 = 240;
const BURSTS_KEPT: usize = 4096;
const GAPS_KEPT: usize = 256;

/// The slots from `first` to `last`, both included.
#[derive(Debug, Serialize)]
pub struct Slots {
    pub first: u64,
    pub last: u64,
    /// Each is a slot and a node.
    pub bursts: Vec<(u64, u32)>,
    /// Each is a start and an end, in slots.
    pub gaps: Vec<(f64, f64)>,
}

pub struct Raster {
    slot_s: f64,
    chip_rate: f64,
    /// When slot 0 began, by the latest burst. A shared clock moves it.
    origin_s: f64,
    bursts: VecDeque<(u64, u32)>,
    gaps: VecDeque<Gap>,
}

impl Raster {
    pub fn new(air: &Profile) -> Self {
        Self {
            slot_s: air.slot_s(),
            chip_rate: air.chip_rate,
            origin_s: 0.0,
            bursts: VecDeque::new(),
            gaps: VecDeque::new(),
        }
    }

    pub fn handle_event(&mut self, event: &Event) {
        match *event {
            Event::Detection {
                node,
                slot,
                time_s,
                delay_chips,
                ..
            } => {
                let origin_s = time_s - delay_chips / self.chip_rate - slot as f64 * self.slot_s;
                // The slots have been numbered anew.
                if (origin_s - self.origin_s).abs() > self.slot_s {
                    self.bursts.clear();
                }
                self.origin_s = origin_s;
                push_within(BURSTS_KEPT, &mut self.bursts, (slot, node));
            }
            Event::Gap(ref gap) => push_within(GAPS_KEPT, &mut self.gaps, gap.clone()),
            _ => {}
        }
    }

    pub fn up_to(&self, time_s: f64) -> Slots {
        let slot_at = |time_s: f64| (time_s - self.origin_s) / self.slot_s;
        let last = slot_at(time_s) as u64;
        // A slot that has lost bursts for want of room must not pass for a quiet one.
        let whole_from = match self.bursts.len() {
            BURSTS_KEPT => self.bursts[0].0.saturating_add(1).min(last),
            _ => 0,
        };
        let first = last.saturating_sub(SLOTS_SHOWN - 1).max(whole_from);
        let bursts = self.bursts.iter().copied();
        let in_slots = |gap: &Gap| (slot_at(gap.time_s), slot_at(gap.time_s + gap.duration_s));
        let gaps = self.gaps.iter().map(in_slots);
        Slots {
            first,
            last,
            bursts: (bursts.filter(|(slot, _)| (first..=last).contains(slot))).collect(),
            gaps: gaps.filter(|&(_, end)| end > first as f64).collect(),
        }
    }
}
