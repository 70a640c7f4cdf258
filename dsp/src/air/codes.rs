//! The built-in families of signatures.

use crate::air::profile::{CodeFamily, Profile};

/// G2 delays of PRN 1 to 32, from IS-GPS-200.
const GPS_G2_DELAYS: [usize; 32] = [
    5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258, 469, 470, 471, 472, 473,
    474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862,
];

/// The feedback taps of `u`, and of its Gold partner `v` where there is one.
fn taps(degree: u32) -> (&'static [usize], &'static [usize]) {
    match degree {
        4 => (&[4, 3], &[]),
        5 => (&[5, 2], &[5, 4, 3, 2]),
        6 => (&[6, 1], &[6, 5, 2, 1]),
        7 => (&[7, 3], &[7, 3, 2, 1]),
        8 => (&[8, 4, 3, 2], &[]),
        9 => (&[9, 4], &[9, 6, 4, 3]),
        10 => (&[10, 3], &[10, 9, 8, 6, 3, 2]),
        _ => (&[11, 2], &[11, 8, 5, 2]),
    }
}

fn maximal_sequence(taps: &[usize]) -> Vec<bool> {
    let degree = taps[0];
    let mut bits = vec![true; degree];
    for m in degree..(1 << degree) - 1 {
        bits.push(taps.iter().fold(false, |bit, tap| bit ^ bits[m - tap]));
    }
    bits
}

/// Every family is one fixed sequence, xored with a shift of a second.
///
/// A *code* is that shift. It also numbers the members that no id of the codebook uses.
#[derive(Clone, Debug)]
pub(crate) struct Family {
    kind: CodeFamily,
    pub fixed: Vec<bool>,
    pub shifted: Vec<bool>,
    /// The number of codes, which is the period of `shifted`.
    pub size: usize,
}

impl Family {
    /// The family of a validated profile.
    pub fn new(profile: &Profile) -> Self {
        let degree = profile.register_length();
        let (u_taps, v_taps) = taps(degree);
        let u = maximal_sequence(u_taps);
        let (fixed, shifted) = match profile.code {
            CodeFamily::MSequence => (vec![false; u.len()], u),
            CodeFamily::Gold | CodeFamily::GpsCa | CodeFamily::Custom => {
                (u, maximal_sequence(v_taps))
            }
            CodeFamily::Kasami => {
                let step = (1 << (degree / 2)) + 1;
                let w = (0..u.len()).map(|m| u[m * step % u.len()]).collect();
                (u, w)
            }
        };
        let size = if profile.code == CodeFamily::Kasami {
            profile.largest_id() as usize
        } else {
            fixed.len()
        };
        Self {
            kind: profile.code,
            fixed,
            shifted,
            size,
        }
    }

    pub fn code_of(&self, node: u32) -> usize {
        match self.kind {
            CodeFamily::GpsCa => GPS_G2_DELAYS[node as usize - 1],
            _ => node as usize - 1,
        }
    }

    /// Fills `chips`, which is one period long.
    pub fn write_chips(&self, code: usize, chips: &mut [f32]) {
        let write = |chips: &mut [f32], fixed: &[bool], shifted: &[bool]| {
            for ((chip, a), b) in chips.iter_mut().zip(fixed).zip(shifted) {
                *chip = if a ^ b { -1.0 } else { 1.0 };
            }
        };
        write(
            &mut chips[..code],
            &self.fixed,
            &self.shifted[self.shifted.len() - code..],
        );
        write(&mut chips[code..], &self.fixed[code..], &self.shifted);
    }
}
