//! Each link's level and delivery against time: by the second for the last minutes, and by the minute for a day.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::push_within;
use crate::status::row::{Known, NeighborRow};

/// The length of a bin in seconds, and how many are kept.
const TIERS: [(u32, usize); 2] = [(60, 24 * 60), (1, 600)];
pub const SPAN_S: f64 = (TIERS[0].0 as usize * TIERS[0].1) as f64;
/// Each link takes up to 60 kB. One that has left the table stays until its room is needed.
const MAX_LINKS: usize = 512;

/// The answer of `/api/v1/neighbors/{node}/history`.
#[derive(Debug, Serialize, Deserialize)]
pub struct LinkHistory {
    pub frequency_hz: Option<f64>,
    /// When it was asked for.
    pub unix_time_s: f64,
    pub samples: Vec<Sample>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    /// Its start.
    pub unix_time_s: f64,
    pub duration_s: u32,
    /// `None` if no burst was heard.
    pub snr_db: Option<f32>,
    pub delivery_ratio: Option<f32>,
}

#[derive(Clone, Copy, Default)]
struct Bin {
    index: u32,
    /// Of the level and of the delivery.
    sums: [f32; 2],
    counts: [u8; 2],
}

#[derive(Default)]
struct Link {
    tiers: [VecDeque<Bin>; 2],
    /// The row's count when it was last noted, and when that was.
    bursts: u64,
    noted_s: u32,
}

/// Times are the daemon's uptime, which no setting of the clock disturbs.
#[derive(Default)]
pub struct Links(BTreeMap<(Known, Option<u64>), Link>);

impl Links {
    /// Takes the table, about once a second while samples come.
    pub fn note(&mut self, uptime_s: f64, frequency_hz: Option<f64>, rows: &[NeighborRow]) {
        let now_s = uptime_s as u32;
        for row in rows.iter().filter(|row| !row.restored) {
            let key = (Known::of(row), frequency_hz.map(f64::to_bits));
            if self.0.len() == MAX_LINKS && !self.0.contains_key(&key) {
                let idle = self.0.iter().filter(|(_, link)| link.noted_s + 1 < now_s);
                let Some((&oldest, _)) = idle.min_by_key(|(_, link)| link.noted_s) else {
                    continue;
                };
                self.0.remove(&oldest);
            }
            let link = self.0.entry(key).or_default();
            let is_heard = std::mem::replace(&mut link.bursts, row.bursts) != row.bursts;
            link.noted_s = now_s;
            for (bins, (bin_s, limit)) in link.tiers.iter_mut().zip(TIERS) {
                let index = now_s / bin_s;
                if bins.back().is_none_or(|bin| bin.index != index) {
                    push_within(
                        limit,
                        bins,
                        Bin {
                            index,
                            ..Bin::default()
                        },
                    );
                }
                let Some(bin) = bins.back_mut() else { continue };
                for (kind, value) in [is_heard.then_some(row.snr_db), row.delivery_ratio]
                    .into_iter()
                    .enumerate()
                {
                    if let Some((value, count)) = value.zip(bin.counts[kind].checked_add(1)) {
                        (bin.sums[kind], bin.counts[kind]) = (bin.sums[kind] + value as f32, count);
                    }
                }
            }
        }
    }

    /// With no frequency, that on which it was heard last.
    pub fn of(
        &self,
        sender: Known,
        frequency_hz: Option<f64>,
        (uptime_s, unix_time_s): (f64, f64),
    ) -> Option<LinkHistory> {
        let links = self.0.range((sender, None)..=(sender, Some(u64::MAX)));
        let links = links.map(|(&(_, bits), link)| (bits.map(f64::from_bits), link));
        let wanted = links.filter(|(own_hz, _)| frequency_hz.is_none() || frequency_hz == *own_hz);
        let (frequency_hz, link) = wanted.max_by_key(|(_, link)| link.noted_s)?;
        let ([coarse, fine], [(coarse_s, _), (fine_s, fine_bins)]) = (&link.tiers, TIERS);
        // Once the oldest one-second bins have been dropped, the one-minute bin replaces the rest of that minute's.
        let seam = if fine.len() < fine_bins {
            0
        } else {
            fine.front()?.index.div_ceil(coarse_s)
        };
        let coarse = coarse
            .iter()
            .filter(|bin| bin.index < seam)
            .map(|bin| (bin, coarse_s));
        let fine = fine
            .iter()
            .filter(|bin| bin.index >= seam * coarse_s)
            .map(|bin| (bin, fine_s));
        let sample = |(bin, duration_s): (&Bin, u32)| {
            let mean = |kind: usize| {
                (bin.counts[kind] > 0)
                    .then(|| (bin.sums[kind] / f32::from(bin.counts[kind]) * 1e3).round() / 1e3)
            };
            let start_s = unix_time_s - uptime_s + f64::from(bin.index * duration_s);
            Sample {
                unix_time_s: start_s.round(),
                duration_s,
                snr_db: mean(0),
                delivery_ratio: mean(1),
            }
        };
        Some(LinkHistory {
            frequency_hz,
            unix_time_s,
            samples: coarse.chain(fine).map(sample).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use rollcall_protocol::Neighbor;

    use super::*;

    fn row(node: u32, bursts: u64, snr_db: f64) -> NeighborRow {
        NeighborRow {
            bursts,
            snr_db,
            restored: false,
            delivery_ratio: Some(0.5),
            ..NeighborRow::from(&Neighbor::new(node))
        }
    }

    #[test]
    fn two_days_leave_the_last_one_without_a_seam_and_silence_has_no_level() {
        let (mut links, end_s) = (Links::default(), 2 * 86_400 + 17);
        for now_s in 0..end_s {
            let snr_db = if now_s < end_s - 3600 { 30.0 } else { 10.0 };
            links.note(
                now_s as f64,
                None,
                &[row(7, now_s.min(end_s - 6) + 1, snr_db)],
            );
        }
        let samples = links
            .of(Known::Id(7), None, (end_s as f64, 1e9))
            .unwrap()
            .samples;
        assert!(samples.len() < 2040 && (samples[0].unix_time_s - (1e9 - SPAN_S)).abs() <= 60.0);
        assert!(
            samples
                .windows(2)
                .all(|pair| pair[0].unix_time_s + f64::from(pair[0].duration_s)
                    == pair[1].unix_time_s)
        );
        let at = |ago_s: f64| {
            samples
                .iter()
                .rfind(|sample| sample.unix_time_s <= 1e9 - ago_s)
                .map(|sample| (sample.snr_db, sample.delivery_ratio))
        };
        assert_eq!(
            [4000.0, 3000.0, 6.0, 5.0].map(at),
            [Some(30.0), Some(10.0), Some(10.0), None].map(|snr_db| Some((snr_db, Some(0.5))))
        );
    }

    #[test]
    fn frequencies_never_mix_and_the_longest_gone_make_room() {
        let mut links = Links::default();
        for now_s in 0..2000 {
            links.note(
                now_s.into(),
                Some(868e6),
                &[row(1, now_s.into(), 10.0), row(now_s + 2, 1, 0.0)],
            );
            links.note(now_s.into(), Some(915e6), &[row(1, now_s.into(), 20.0)]);
        }
        let level = |node, hertz| {
            links
                .of(Known::Id(node), Some(hertz), (2000.0, 1e9))?
                .samples
                .pop()?
                .snr_db
        };
        assert_eq!(
            [
                level(1, 868e6),
                level(1, 915e6),
                level(2, 868e6),
                level(2001, 868e6)
            ],
            [Some(10.0), Some(20.0), None, Some(0.0)]
        );
        assert_eq!(links.0.len(), MAX_LINKS);
    }
}
