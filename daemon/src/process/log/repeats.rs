//! Keeps one place in the code from flooding the log.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::{Duration, Instant};

/// Enough for all that a driver prints as it opens, which has a limit of its own.
const LINES_PER_WINDOW: usize = 50;
/// Of those, how many may be the very same.
const COPIES_PER_WINDOW: usize = 5;
const WINDOW: Duration = Duration::from_secs(60);

/// What each call site has logged lately. Call sites are few, so it stays small.
pub struct Repeats<Place>(HashMap<Place, Window>);

struct Window {
    start: Instant,
    lines: Vec<String>,
    left_out: u64,
}

impl<Place: Eq + Hash> Repeats<Place> {
    pub fn new() -> Self {
        Self(HashMap::new())
    }

    /// The line to write, if any. It tells how many were left out before it.
    pub fn admit(&mut self, place: Place, line: String, now: Instant) -> Option<String> {
        let window = self.0.entry(place).or_insert(Window {
            start: now,
            lines: Vec::new(),
            left_out: 0,
        });
        if now - window.start >= WINDOW {
            window.start = now;
            window.lines.clear();
        }
        let copies = window.lines.iter().filter(|old| **old == line).count();
        if copies >= COPIES_PER_WINDOW || window.lines.len() >= LINES_PER_WINDOW {
            window.left_out += 1;
            return None;
        }
        window.lines.push(line.clone());
        Some(match std::mem::take(&mut window.left_out) {
            0 => line,
            count => format!("{line} (after {count} like it that were left out)"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_short_and_counted_and_silences_no_other_place() {
        let (mut repeats, start) = (Repeats::new(), Instant::now());
        let mut admitted = |place, line: fn(u32) -> String| {
            let admit = |count| repeats.admit(place, line(count), start);
            (0..1000).filter_map(admit).count()
        };
        assert_eq!(admitted(1, |_| "same".into()), 5);
        assert_eq!(admitted(2, |count| count.to_string()), 50);
        assert_eq!(
            repeats.admit(1, "same".into(), start + WINDOW).unwrap(),
            "same (after 995 like it that were left out)"
        );
    }
}
