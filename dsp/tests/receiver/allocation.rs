//! Once its buffers have grown to the traffic, the receiver asks for no more memory.

use rollcall_dsp::Profile;
use rollcall_dsp::stages::Stages;

use crate::air::Air;

#[test]
fn nothing_is_allocated_in_steady_state() {
    let mut air = Air::new(&Profile::default(), 2.048e6, 800.0);
    air.fill(1..=16, 14.0..=54.0);
    let Stages {
        mut sync,
        mut despread,
        mut bank,
        mut rst_map,
        ..
    } = air.receiver().into_stages();
    let mut detections = 0;
    let mut allocations_in = |stretch: &[_]| {
        let counted = allocation_counter::measure(|| {
            for samples in stretch.chunks(8192) {
                sync.push(samples);
                while let Some(mut block) = sync.poll_block() {
                    despread.process(&mut block);
                    bank.process(&mut block);
                    let report = rst_map.process(&mut block);
                    detections += report.detections.len();
                    rst_map.recycle(report);
                    sync.recycle(block);
                }
            }
        });
        counted.count_total
    };
    // A buffer grows when it meets a busier block than any before, which gets ever rarer.
    let stretches = air.samples.chunks(air.samples.len() / 40);
    let counts: Vec<u64> = stretches.map(&mut allocations_in).collect();
    let clean = counts[20..].iter().filter(|&&count| count == 0).count();
    assert!(counts[0] > 0 && clean >= 15, "{counts:?}");
    assert!(40 * detections > 39 * air.sent.len());
}

#[test]
fn a_huge_slice_takes_no_more_memory_than_its_pieces() {
    let air = Air::new(&Profile::default(), 1e6, 400.0);
    let [in_pieces, at_once] = [1 << 16, usize::MAX]
        .map(|piece| allocation_counter::measure(|| _ = air.reports(piece)).bytes_max);
    assert!(
        at_once < in_pieces + in_pieces / 10,
        "{at_once} bytes against {in_pieces}"
    );
}
