//! Locates senders from the gateways' events as they come.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rollcall_dsp::Profile;
use rollcall_locate::{Fix, Locator, Refusal};
use tokio::time::sleep;

use super::{ASK_EVERY, Network, lock};
use crate::cli::client::News;
use crate::cli::locate::feed::{Heard, Unused};
use crate::cli::locate::places::Places;

const FIXES_KEPT: usize = 300;
const MAX_LAG: Duration = Duration::from_secs(15);
const MAX_TRACKS: usize = 256;
/// A sender leaves the map this long after its last fix is due.
const TRACK_TTL: Duration = Duration::from_secs(300);

pub struct Track {
    pub fixes: VecDeque<Fix>,
    pub fixed_at: Instant,
}

pub struct Tracker {
    pub places: Places,
    pub every: Duration,
    locator: Result<Locator, Refusal>,
    tracks: BTreeMap<u32, Track>,
}

impl Tracker {
    pub fn new(places: Places, air: &Profile, every: Duration, height_m: Option<f64>) -> Self {
        Self {
            locator: places.locator(air, every.as_secs_f64(), height_m),
            places,
            every,
            tracks: BTreeMap::new(),
        }
    }

    pub fn tracks(&self) -> impl Iterator<Item = (&u32, &Track)> {
        self.tracks
            .iter()
            .filter(|(_, track)| track.fixed_at.elapsed() < self.every + TRACK_TTL)
    }

    /// Why nobody has been located.
    pub fn shortfall(&self) -> Option<Refusal> {
        self.locator
            .as_ref()
            .map_or_else(|&refusal| Some(refusal), Locator::shortfall)
    }

    fn handle_event(&mut self, json: &str) -> Result<(), Unused> {
        let Ok(locator) = &mut self.locator else {
            return Ok(());
        };
        let heard = Heard::parse(json, &self.places)?;
        heard.hand_to(locator);
        while let Some(fix) = locator.poll_fix() {
            // Skip a stale fix, which was held up while a gateway was away.
            if heard.unix_time_s - fix.unix_time_s > (self.every + MAX_LAG).as_secs_f64() {
                continue;
            }
            self.tracks
                .retain(|_, track| track.fixed_at.elapsed() < self.every + TRACK_TTL);
            let mut fixes = self
                .tracks
                .remove(&fix.node)
                .map(|track| track.fixes)
                .unwrap_or_default();
            if fixes.len() == FIXES_KEPT {
                fixes.pop_front();
            }
            fixes.push_back(fix);
            if self.tracks.len() < MAX_TRACKS {
                self.tracks.insert(
                    fix.node,
                    Track {
                        fixes,
                        fixed_at: Instant::now(),
                    },
                );
            }
        }
        Ok(())
    }
}

impl Network {
    /// Follows a daemon's events until it turns out not to be a gateway.
    pub(super) async fn follow_events(self: Arc<Self>, index: usize) {
        let Some(tracker) = self
            .tracker
            .as_ref()
            .filter(|tracker| lock(tracker).locator.is_ok())
        else {
            return;
        };
        loop {
            if let Ok(mut events) = async { self.connect(index).await?.events(true).await }.await {
                loop {
                    match events.next().await {
                        Ok(News::Event(json))
                            if matches!(
                                lock(tracker).handle_event(&json),
                                Err(Unused::Unplaced(_))
                            ) =>
                        {
                            return;
                        }
                        Ok(News::End) | Err(_) => break,
                        Ok(_) => {}
                    }
                }
            }
            sleep(ASK_EVERY).await;
        }
    }
}
