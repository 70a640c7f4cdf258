//! Format sniffing: which format a run of bytes looks like.
//!
//! Signals crowd around zero. So the top byte of an integer keeps near its zero code while the
//! lower ones take any value, and the exponent of a float keeps within a narrow range.

use crate::format::SampleFormat;

/// Holds whole values of every type, so each byte position has the same role in every group.
type Group = [u8; 8];

const MIN_GROUPS: usize = 256;
/// How many octaves from the typical value nearly all floats lie.
const OCTAVES: f64 = 12.0;

/// The format that `bytes` look like, if that is clear and is not the `assumed` one.
pub fn other_format(bytes: &[u8], assumed: SampleFormat) -> Option<SampleFormat> {
    let mut groups: Vec<Group> = bytes.as_chunks().0.to_vec();
    // Silence looks like anything.
    groups.dedup();
    if groups.len() < MIN_GROUPS {
        return None;
    }
    let assumed_name = assumed.with_real(false).to_string();
    let floats = float_formats(&groups);
    let name = match floats[..] {
        // Two floats of 32 bits also pass for one of 64, and so does one and a zero.
        ["cf32_le", "cf64_le", ..] if !has_empty_halves(&groups) => "cf32_le",
        _ if floats.contains(&&*assumed_name) => return None,
        [name, ..] if is_varied(bytes) => name,
        // Wider integers have too many ways to leave some of their bits unused.
        _ if assumed.is_integer() && assumed.with_real(true).bytes_per_sample() > 2 => return None,
        _ => integer_format(&groups)?,
    };
    let format: SampleFormat = name.parse().ok()?;
    (name != assumed_name).then(|| format.with_real(assumed.is_real()))
}

fn float_formats(groups: &[Group]) -> Vec<&'static str> {
    let narrow = |read: fn([u8; 4]) -> f32| {
        let words = groups.as_flattened().as_chunks().0.iter();
        is_float_signal(words.map(|&word| read(word).into()))
    };
    let wide = |read: fn(Group) -> f64| is_float_signal(groups.iter().copied().map(read));
    let verdicts = [
        ("cf32_le", narrow(f32::from_le_bytes)),
        ("cf64_le", wide(f64::from_le_bytes)),
        ("cf32_be", narrow(f32::from_be_bytes)),
        ("cf64_be", wide(f64::from_be_bytes)),
    ];
    verdicts
        .into_iter()
        .filter_map(|(name, fits)| fits.then_some(name))
        .collect()
}

fn is_float_signal(values: impl Iterator<Item = f64>) -> bool {
    let values: Vec<f64> = values.filter(|&value| value != 0.0).collect();
    let mut octaves: Vec<f64> = values.iter().map(|value| value.abs().log2()).collect();
    if octaves.is_empty() {
        return false;
    }
    let typical = *octaves
        .select_nth_unstable_by(values.len() / 2, f64::total_cmp)
        .1;
    // Small integers read as floats land at the very ends of the range.
    typical.abs() < 115.0
        && share(&octaves, |octave| (octave - typical).abs() < OCTAVES) > 0.9
        && (0.1..0.9).contains(&share(&values, |&value| value < 0.0))
}

/// Whether the low 32 bits are always zero, as in 64-bit floats that were made from small integers.
fn has_empty_halves(groups: &[Group]) -> bool {
    groups.iter().all(|group| group[..4] == [0; 4])
}

/// Integers that take only a few values can spell floats by chance.
fn is_varied(bytes: &[u8]) -> bool {
    (0..=u8::MAX).filter(|value| bytes.contains(value)).count() > 16
}

fn integer_format(groups: &[Group]) -> Option<&'static str> {
    let words: &[[u8; 4]] = groups.as_flattened().as_chunks().0;
    // How often each byte is in the half of the codes around 128, where an unsigned zero is.
    let high = [0, 1, 2, 3].map(|at| share(words, |word| (64..192).contains(&word[at])));
    if (high[0] - high[2]).abs() > 0.15 || (high[1] - high[3]).abs() > 0.15 {
        return None;
    }
    let size = |at: usize| {
        let sizes = words.iter().map(|word| (word[at] as i8).unsigned_abs());
        sizes.map(f64::from).sum::<f64>()
    };
    // The `top` byte only repeats the sign of the `low` one.
    let is_small_i16 = |low: usize, top: usize| {
        size(low) > 1.5 * size(top)
            && share(words, |word| word[top] as i8 == word[low] as i8 >> 7) > 0.9
    };
    let varies = |at: usize| words.iter().any(|word| word[at] != words[0][at]);
    let are_alike = (0.5..2.0).contains(&(size(0) / size(1)));
    // Clipping piles the bytes up on the codes where the other 8-bit format has its zero, and not on those beside.
    let on = |codes: &[u8]| share(words, |word| codes.contains(&word[0]));
    let is_piled_up = |rails: [u8; 2], beside: [u8; 4]| {
        20.0 * on(&beside) < on(&rails) && is_varied(groups.as_flattened())
    };
    match (high[0], high[1]) {
        _ if is_piled_up([0, 255], [1, 2, 253, 254]) && are_alike => None,
        _ if is_piled_up([127, 128], [125, 126, 129, 130]) && are_alike => None,
        // A signal on I alone leaves Q constant, which must not be mistaken for a top byte.
        _ if !(varies(0) && varies(1)) => None,
        _ if is_small_i16(0, 1) => Some("ci16_le"),
        _ if is_small_i16(1, 0) => Some("ci16_be"),
        (0.3..0.7, ..0.15) => Some("ci16_le"),
        (..0.15, 0.3..0.7) => Some("ci16_be"),
        (0.3..0.7, 0.85..) => Some("cu16_le"),
        (0.85.., 0.3..0.7) => Some("cu16_be"),
        (..0.25, ..0.25) if are_alike => Some("ci8"),
        (0.75.., 0.75..) => Some("cu8"),
        _ => None,
    }
}

fn share<T>(items: &[T], holds: impl Fn(&T) -> bool) -> f64 {
    items.iter().filter(|item| holds(item)).count() as f64 / items.len() as f64
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use super::*;

    fn encoded(format: SampleFormat, signal: impl FnMut(u16) -> Complex32) -> Vec<u8> {
        let mut bytes = Vec::new();
        format.encode(&(0..4000).map(signal).collect::<Vec<_>>(), &mut bytes);
        bytes
    }

    fn formats() -> [SampleFormat; 8] {
        let names = [
            "cu8", "ci8", "ci16_le", "ci16_be", "cu16_le", "cf32_le", "cf32_be", "cf64_le",
        ];
        names.map(|name| name.parse().unwrap())
    }

    #[test]
    fn noise_gives_its_format_away_whichever_other_is_assumed() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for (truth, level) in formats().into_iter().flat_map(|f| [(f, 0.01), (f, 0.2)]) {
            let mut noise = || level * rng.sample::<f32, _>(StandardNormal);
            let bytes = encoded(truth, |_| Complex32::new(noise(), noise()));
            for assumed in formats() {
                let expected = Some(truth).filter(|&truth| truth != assumed);
                assert_eq!(
                    other_format(&bytes, assumed),
                    expected,
                    "{assumed} at {level}"
                );
            }
        }
    }

    #[test]
    fn a_clipped_signal_is_not_taken_for_the_other_format_of_8_bits() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for format in ["cu8", "ci8"].map(|name| name.parse().unwrap()) {
            let mut noise = || 5.0 * rng.sample::<f32, _>(StandardNormal);
            let bytes = encoded(format, |_| Complex32::new(noise(), noise()));
            assert_eq!(other_format(&bytes, format), None, "{format}");
        }
    }

    #[test]
    fn floats_made_from_integers_raise_no_warning() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for name in ["cf32_le", "cf32_be", "cf64_le", "cf64_be"] {
            let format = name.parse().unwrap();
            let mut code = || f32::from(rng.random_range(-900..900_i16)) / 32768.0;
            let bytes = encoded(format, |_| Complex32::new(code(), code()));
            assert_eq!(other_format(&bytes, format), None, "{format}");
        }
    }

    #[test]
    fn a_clean_tone_of_any_level_raises_no_warning() {
        for format in formats() {
            for level in [1e-4, 3e-3, 0.02, 0.5, 0.7, 1.0] {
                let tone = |n| Complex32::from_polar(level, 0.37 * f32::from(n));
                for bytes in [
                    encoded(format, tone),
                    encoded(format, |n| tone(n).re.into()),
                ] {
                    assert_eq!(other_format(&bytes, format), None, "{format} at {level}");
                }
            }
        }
    }
}
