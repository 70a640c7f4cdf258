//! A live source that the receiver cannot keep up with.

use crate::support::Scratch;

/// A second of it holds over 10^11 cells of code, delay and carrier, which no computer searches
/// live. The simulator has next to nothing to do.
pub const HOPELESS_AIR: &str = "
    [air]
    degree = 11
    nodes = 2047
    repeats = 1
    chip_rate = 200e3
    slot_chips = 2500
    max_cfo_hz = 20e3
";

#[test]
fn the_search_is_thinned_and_then_blocks_are_shed_and_none_of_that_is_silence() {
    let scratch = Scratch::new();
    let rest = "[sim]\nmean_nodes = 0\n[protocol]\nquiet_slots = 400\n[pipeline]\nthreads = 1";
    let daemon = scratch.start(&format!("{HOPELESS_AIR}{rest}"));
    let metric = |series: &str| daemon.metric(&format!("rollcall_{series}")).expect(series);
    let of_stages = |name: &str| {
        ["despread", "matched-filter", "rst-map"]
            .map(|stage| metric(&format!("stage_{name}{{stage=\"{stage}\"}}")))
    };
    // Twice the 400 slots of 5000 samples that would end the round, had they been listened to.
    daemon.wait_for("shedding", |_| {
        (of_stages("shed_samples_total").iter().sum::<f64>() > 4e6).then_some(())
    });
    assert!(metric("thinned_samples_total") > 0.0);
    // A second of blocks that last 82 ms.
    assert!(of_stages("queue_depth")[0] <= 14.0);
    assert_eq!(metric("rounds_total{reason=\"quiet\"}"), 0.0);
    assert!(daemon.terminate().summary()["shed_samples"].as_u64() > Some(4_000_000));
}
