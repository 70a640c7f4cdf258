//! The inner loops, on each instruction set that this processor has.
//!
//! With `--repeat SET TIMES` it only runs the default profile's correlator, for an instruction counter.

// The kernels are private to the library, so they are compiled into the benchmark as well.
#[path = "../src/math/mod.rs"]
#[allow(dead_code, unused_imports)]
mod math;

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput};
use math::kernels::{Chips, CorrelationJob, Kernels, Part, RowLimits, SAMPLE_SLACK, Workspace};
use num_complex::Complex32;

/// One period of the default profile, with its pulses' tails.
const ATOM: usize = 288;

fn fitting(criterion: &mut Criterion) {
    let wave: Vec<Complex32> = (0..ATOM).map(|n| Complex32::cis(n as f32)).collect();
    let (ramp, impulses, taps) = (vec![[0.5; 2]; ATOM], vec![1.0; ATOM + 36], [[0.1; 2]; 18]);
    let (mut out, mut amplitudes) = (wave.clone(), vec![0.0; ATOM]);
    let mut group = criterion.benchmark_group("one period");
    group.throughput(Throughput::Elements(ATOM as u64));
    for (set, kernels) in Kernels::available() {
        let mut time = |name: &str, work: &mut dyn FnMut()| {
            group.bench_function(BenchmarkId::new(name, set), |bencher| {
                bencher.iter(&mut *work)
            });
        };
        time("dot", &mut || {
            _ = black_box(kernels.dot(black_box(&wave), &wave))
        });
        time("moments", &mut || {
            _ = black_box(kernels.moments(black_box(&wave), &wave, &ramp, &wave))
        });
        time("add_scaled", &mut || {
            kernels.add_scaled(black_box(&mut out), &wave, Complex32::new(1e-3, 0.0))
        });
        time("carrier", &mut || {
            kernels.carrier(black_box(&mut out), 0.1, 0.2)
        });
        time("filter", &mut || {
            kernels.filter(black_box(&mut amplitudes), &impulses, &taps, 2)
        });
    }
}

/// A whole family at every half-chip delay, on one carrier.
fn correlator<P: Part>(rows: usize) -> impl FnMut(Kernels) {
    let lags = 2 * (rows - 1);
    let chips = Chips {
        offsets: (0..rows)
            .map(|row| (2 * (row * 37 % rows)) as u16)
            .collect(),
        rows,
    };
    let samples = vec![[P::from_low_bits(0); 2]; lags + SAMPLE_SLACK];
    let limits = RowLimits {
        limit: i32::MAX,
        favoured: &[],
        favoured_limit: 0,
    };
    let (mut workspace, mut hits) = (Workspace::default(), Vec::new());
    move |kernels| {
        let job = CorrelationJob {
            chips: &chips,
            samples: &samples,
            samples_per_period: 0,
            periods: 1,
            lags,
            limits,
        };
        P::correlate(kernels, black_box(&job), &mut workspace, &mut hits);
    }
}

fn correlating<P: Part>(criterion: &mut Criterion, rows: usize) {
    let mut correlate = correlator::<P>(rows);
    let mut group = criterion.benchmark_group(format!("correlate {} bits", 8 * size_of::<P>()));
    group.throughput(Throughput::Elements((rows * 2 * (rows - 1)) as u64));
    for (set, kernels) in Kernels::available() {
        group.bench_function(BenchmarkId::new(set, rows), |bencher| {
            bencher.iter(|| correlate(kernels));
        });
    }
}

fn repeat(set: &str, times: &str) {
    let mut sets = Kernels::available().into_iter();
    let (_, kernels) = sets
        .find(|(name, _)| *name == set)
        .expect("a set of this processor");
    let mut correlate = correlator::<i8>(128);
    (0..times.parse::<u32>().expect("a count")).for_each(|_| correlate(kernels));
}

fn main() {
    if let [_, flag, set, times] = &Vec::from_iter(std::env::args())[..]
        && flag == "--repeat"
    {
        return repeat(set, times);
    }
    let mut criterion = Criterion::default().configure_from_args();
    fitting(&mut criterion);
    correlating::<i8>(&mut criterion, 128);
    for rows in [128, 512, 1024] {
        correlating::<i16>(&mut criterion, rows);
    }
    criterion.final_summary();
}
