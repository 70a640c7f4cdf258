//! The inner loops, over slices, on the widest vector instructions that the processor has.

mod cells;
mod filter;
mod hadamard;
mod lanes;
mod measures;
mod quantize;
#[cfg(test)]
mod tests;
mod waveforms;

use num_complex::Complex32;
use pulp::bytemuck::cast;
use pulp::{Arch, Simd};

pub(crate) use hadamard::{
    Chips, CorrelationJob, Hit, MAX_LANES, Part, RowLimits, SAMPLE_SLACK, Workspace,
};
pub(crate) use measures::{GOLDEN_RATIO, Moments};
pub(crate) use waveforms::Step;

/// Adding 1.5 * 2^23 leaves the rounded integer in the low bits. Unlike `as`, that vectorises.
const ROUNDER: f32 = 12_582_912.0;

/// The instruction set that the kernels run on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Kernels(Arch);

/// Defines a method of [`Kernels`] whose body is compiled once for each instruction set.
macro_rules! kernel {
    ($(#[$doc:meta])* fn $name:ident($simd:ident, $($arg:ident: $type:ty),*) -> $output:ty $body:block) => {
        impl Kernels {
            $(#[$doc])*
            pub fn $name<'a>(self, $($arg: $type),*) -> $output {
                struct Call<'a> { $($arg: $type),* }
                impl WithSimd for Call<'_> {
                    type Output = $output;
                    #[inline(always)]
                    fn with_simd<S: Simd>(self, $simd: S) -> $output {
                        let Call { $($arg),* } = self;
                        $body
                    }
                }
                self.0.dispatch(Call { $($arg),* })
            }
        }
    };
}

use kernel;

/// Scales complex values by real weights, each of which must be duplicated for I and Q.
#[inline(always)]
fn weigh<S: Simd>(simd: S, x: S::c32s, weights: S::c32s) -> S::c32s {
    if S::IS_SCALAR {
        let (x, weights): (Complex32, Complex32) = (cast(x), cast(weights));
        return cast(x * weights.re);
    }
    cast(simd.mul_f32s(cast(x), cast(weights)))
}

impl Kernels {
    /// The instruction sets that this processor has, by name, the widest last.
    pub fn available() -> Vec<(&'static str, Self)> {
        let mut sets = vec![("portable", Self(Arch::Scalar))];
        #[cfg(target_arch = "x86_64")]
        {
            sets.extend(pulp::x86::V3::try_new().map(|set| ("AVX2", Self(Arch::V3(set)))));
            sets.extend(pulp::x86::V4::try_new().map(|set| ("AVX-512", Self(Arch::V4(set)))));
        }
        #[cfg(target_arch = "aarch64")]
        sets.push(("NEON", Self(Arch::new())));
        sets
    }

    pub fn best() -> Self {
        Self::available()
            .pop()
            .map_or(Self(Arch::Scalar), |(_, kernels)| kernels)
    }
}
