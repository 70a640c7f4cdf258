//! Turns captures into the segments of a stream, with the gaps between them.

use std::collections::VecDeque;
use std::path::Path;

use super::error::SigmfError;
use super::metadata::Metadata;
use crate::chunk::GapCause;
use crate::layout::{Axes, Segment};
use crate::sigmf::capture::Capture;
use crate::sigmf::json::count;
use crate::sigmf::key;

/// Less than this is the jitter of a host's clock, or a time cut to whole seconds.
const NOTABLE_PAUSE_S: f64 = 1.0;

/// Captures that contradict each other are only warned of, unless they locate headers.
pub fn read(metadata: &Metadata, path: &Path) -> Result<VecDeque<Segment>, SigmfError> {
    let mut segments = of_captures(metadata);
    if segments.is_none() && has_headers(metadata) {
        return Err(SigmfError::LostHeaders);
    }
    let marked = (segments.as_mut()).and_then(|segments| mark_gaps(metadata, segments));
    if marked.is_none() {
        tracing::warn!(
            "the captures of {path:?} are out of order or have unusable indices, \
             so it is read as one unbroken stream and its times may be wrong"
        );
    }
    Ok(segments.unwrap_or_default())
}

pub fn has_headers(metadata: &Metadata) -> bool {
    (metadata.captures.iter()).any(|capture| capture.header_bytes > 0)
}

/// A segment for each capture, or `None` if their starts are unusable or out of order.
fn of_captures(metadata: &Metadata) -> Option<VecDeque<Segment>> {
    let captures = &metadata.captures;
    let base = first_sample(metadata);
    let mut segments = VecDeque::<Segment>::new();
    for capture in captures {
        let start = capture.start.or(segments.is_empty().then_some(0))?;
        let earliest = segments.back().map_or(0, |last| last.position);
        let position = start.checked_sub(base);
        segments.push_back(Segment {
            position: position.filter(|&position| position >= earliest)?,
            header_bytes: capture.header_bytes,
            slot_origin_s: capture.slot_origin_s,
            taken_at: capture.taken_at,
            ..Segment::default()
        });
    }
    Some(segments)
}

pub fn axes(metadata: &Metadata) -> Axes {
    let tuning = |capture: &Capture| Some((capture.start.unwrap_or(0), capture.frequency_hz?));
    Axes {
        first_sample: first_sample(metadata),
        tunings: metadata.captures.iter().filter_map(tuning).collect(),
    }
}

/// Writers differ on whether a capture's start counts from `core:offset`.
fn first_sample(metadata: &Metadata) -> u64 {
    let first_start = metadata.captures.first().and_then(|first| first.start);
    let base = Some(first_index(metadata)).filter(|&base| first_start >= Some(base));
    base.unwrap_or(0)
}

fn first_index(metadata: &Metadata) -> u64 {
    (metadata.global.get(key::FIRST_INDEX).and_then(count)).unwrap_or(0)
}

/// Marks each jump of `core:global_index` as a gap. Marks none if they contradict each other.
fn mark_gaps(metadata: &Metadata, segments: &mut VecDeque<Segment>) -> Option<()> {
    // A place in the file, and its index in the stream.
    let mut anchor = match metadata
        .captures
        .first()
        .and_then(|first| first.global_index)
    {
        Some(_) => (metadata.global.get(key::ORIGIN_INDEX).and_then(count)).map(|index| (0, index)),
        None => Some((0, first_index(metadata))),
    };
    let loss = |(capture, segment): (&Capture, &Segment)| {
        let Some(index) = capture.global_index else {
            return (!capture.has_unusable_index).then_some(0);
        };
        let here = (segment.position, index);
        let (last_position, last_index) = anchor.replace(here).unwrap_or(here);
        (index.checked_sub(last_index)?).checked_sub(segment.position - last_position)
    };
    let losses: Option<Vec<u64>> = metadata.captures.iter().zip(&*segments).map(loss).collect();
    for ((capture, segment), lost) in metadata.captures.iter().zip(segments).zip(losses?) {
        segment.gap_samples = lost;
        if segment.position > 0 {
            segment.gap_cause = capture.gap.unwrap_or(GapCause::Overflow);
        }
    }
    Some(())
}

/// Warns of the first change of frequency, and of the first pause that no index accounts for.
pub fn warn_of_breaks(captures: &[Capture], sample_rate: Option<f64>, path: &Path) {
    let mut tunings = (captures.iter()).filter_map(|c| Some((c.start?, c.frequency_hz?)));
    if let Some((_, first_hz)) = tunings.next()
        && let Some((start, other_hz)) = tunings.find(|&(_, hz)| hz != first_hz)
    {
        tracing::warn!(
            "{path:?} changes core:frequency from {first_hz} Hz to {other_hz} Hz at sample \
             {start}; each capture is searched at the same offset from its own centre"
        );
    }
    let pause = |pair: &[Capture]| {
        let (before, after) = (&pair[0], &pair[1]);
        let elapsed = after.taken_at?.duration_since(before.taken_at?).ok()?;
        let stored = after.start?.checked_sub(before.start?)?;
        let pause_s = elapsed.as_secs_f64() - stored as f64 / sample_rate?;
        (after.global_index.is_none() && pause_s > NOTABLE_PAUSE_S)
            .then_some((after.start?, pause_s))
    };
    if let Some((start, pause_s)) = captures.windows(2).find_map(pause) {
        tracing::warn!(
            "by its core:datetime, {path:?} pauses for {pause_s:.0} s at sample {start}; \
             times leave out pauses that no core:global_index gives"
        );
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// The place and length of each gap, given each capture's start and global index.
    fn gaps(global: Value, captures: Value) -> Option<Vec<(u64, u64)>> {
        let capture =
            |pair: &Value| json!({key::SAMPLE_START: pair[0], key::GLOBAL_INDEX: pair[1]});
        let captures: Value = captures.as_array().unwrap().iter().map(capture).collect();
        let document = json!({"global": global, "captures": captures});
        let metadata = Metadata::parse(document.to_string().into()).unwrap();
        let mut segments = of_captures(&metadata)?;
        mark_gaps(&metadata, &mut segments)?;
        let gaps = segments.iter().filter(|segment| segment.gap_samples > 0);
        Some(gaps.map(|gap| (gap.position, gap.gap_samples)).collect())
    }

    #[test]
    fn a_jump_of_the_global_index_is_a_gap() {
        for (global, captures, expected) in [
            (json!({}), json!([[0], [500]]), vec![]),
            (json!({}), json!([[0], [500, 1000]]), vec![(500, 500)]),
            (
                json!({}),
                json!([[0, 70], [5, 75.0], [6], [9, 80]]),
                vec![(9, 1)],
            ),
            (
                json!({key::ORIGIN_INDEX: 0}),
                json!([[0, 70], [9, 80]]),
                vec![(0, 70), (9, 1)],
            ),
            (
                json!({"core:offset": 100}),
                json!([[100, 0], [109, 10]]),
                vec![(9, 1)],
            ),
            (
                json!({"core:offset": 100}),
                json!([[0, 0], [109, 110]]),
                vec![(109, 1)],
            ),
        ] {
            assert_eq!(gaps(global, captures), Some(expected));
        }
    }

    #[test]
    fn captures_that_contradict_each_other_give_no_gaps() {
        for second in [
            json!([4, 100]),
            json!([9, 12]),
            json!([9, -1]),
            json!([9, 1e30]),
            json!(["nine", 20]),
        ] {
            assert_eq!(gaps(json!({}), json!([[5, 10], second])), None);
        }
    }
}
