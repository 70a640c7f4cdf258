//! Once its buffers have grown to the traffic, the receiver asks for no more memory.

use rollcall_dsp::Profile;
use rollcall_dsp::stages::Stages;

use crate::air::Air;

#[test]
fn nothing_is_allocated_in_steady_state() {
    let mut air = Air::new(&Profile::default(), 2.048e6, 20.0);
    air.fill(1..=16, 14.0..=54.0);
    let Stages {
        mut sync,
        mut despread,
        mut bank,
        mut rst_map,
        ..
    } = air.receiver().into_stages();
    let mut detections = 0;
    let mut allocations_in_a_pass = || {
        let counted = allocation_counter::measure(|| {
            for samples in air.samples.chunks(8192) {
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
    let passes: Vec<u64> = (0..40).map(|_| allocations_in_a_pass()).collect();
    let clean = passes[20..].iter().filter(|&&count| count == 0).count();
    assert!(passes[0] > 0 && clean >= 15, "{passes:?}");
    assert!(detections > 39 * air.sent.len());
}
