//! A recording that is a numpy array, in a `.npy` file.

use std::path::Path;

use crate::error::RecordingError;
use crate::format::SampleFormat;
use crate::layout::Layout;
use crate::parameters::Sourced;
use crate::stream::Stream;
use rollcall_files::npy::Header;

const ORIGIN: &str = "the .npy header";
/// With more columns than this, a row is more likely a run of samples than one sample of each channel.
const MAX_CHANNELS: usize = 16;

/// `chosen` is the user's format: a complex one takes a flat real array as I and Q in turn.
pub fn layout(
    path: &Path,
    mut stream: Stream,
    chosen: Option<SampleFormat>,
) -> Result<Layout, RecordingError> {
    let file_bytes = stream.remaining().unwrap_or(0);
    let header = Header::read(&mut stream).map_err(|why| RecordingError::faulty(path, why))?;
    let (format, channels) =
        arrangement(&header, chosen).map_err(|why| RecordingError::faulty(path, why))?;
    let (rest, data_bytes) = (stream.remaining(), header.data_bytes());
    stream.limit_to(data_bytes);
    let mut layout = Layout::raw(path.into(), stream);
    if let Some(rest) = rest {
        layout.frame(format, file_bytes - rest, rest.saturating_sub(data_bytes));
        if rest != data_bytes {
            layout.warnings.push(format!(
                "the array in {path:?} takes {data_bytes} bytes, but {rest} follow its header; \
                 reading what there is of it"
            ));
        }
    }
    layout.channels = channels;
    layout.parameters.format = Sourced::stated(Some(format), ORIGIN);
    Ok(layout)
}

/// The format of the samples, and how many channels are interleaved.
fn arrangement(
    header: &Header,
    chosen: Option<SampleFormat>,
) -> Result<(SampleFormat, usize), String> {
    let format = (header
        .datatype()
        .and_then(|name| name.parse::<SampleFormat>().ok()))
    .ok_or("its dtype holds no radio's samples; save it with astype(numpy.complex64)")?;
    let mut sizes = Vec::from_iter(header.shape().iter().map(|&size| size as usize));
    sizes.retain(|&size| size != 1);
    if header.is_fortran_order() {
        sizes.reverse();
    }
    let is_paired = chosen.map(|format| !format.is_real());
    match (&sizes[..], format.is_real()) {
        ([] | [_], true) => Ok((format.with_real(is_paired != Some(true)), 1)),
        ([] | [_], false) => Ok((format, 1)),
        ([_, 2], true) if is_paired != Some(false) => Ok((format.with_real(false), 1)),
        (&[_, channels @ 2..=MAX_CHANNELS], _) => Ok((format, channels)),
        _ => Err(format!(
            "its shape {:?} is not stored sample by sample; save a complex array of one dimension",
            header.shape()
        )),
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::*;
    use rollcall_files::npy::MAGIC;

    fn file(dtype: &str, order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let text = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': {shape}}}\n");
        [MAGIC, &[1, 0, text.len() as u8, 0], text.as_bytes(), data].concat()
    }

    #[test]
    fn complex_values_and_pairs_are_samples() {
        let single = [0.5_f32, -0.25].map(f32::to_le_bytes).concat().repeat(3);
        let double = [0.5_f64, -0.25].map(f64::to_be_bytes).concat().repeat(3);
        for bytes in [
            file("<c8", "False", "(3,)", &single),
            file(">c16", "False", "(1, 3)", &double),
            file("<f4", "True", "(2, 3)", &single),
            file("<i2", "False", "(3, 2)", &SAMPLE_CI16.repeat(3)),
        ] {
            let heard = read_with(&[("a.npy", &bytes)], at_1_msps()).unwrap();
            assert_eq!((heard.samples, &*heard.warnings), (vec![SAMPLE; 3], ""));
        }
    }

    #[test]
    fn no_more_is_read_than_both_the_shape_and_the_file_hold() {
        for (shape, count) in [("(2, 2)", 2), ("(9, 2)", 3)] {
            let bytes = file("<i2", "False", shape, &SAMPLE_CI16.repeat(3));
            let heard = read_with(&[("a.npy", &bytes)], at_1_msps()).unwrap();
            assert_eq!(heard.samples.len(), count);
            assert!(heard.warnings.contains("12 follow"));
        }
    }

    #[test]
    fn other_arrays_are_refused() {
        for (bytes, fragment) in [
            (
                file("<f4", "False", "(2, 100)", &[0; 800]),
                "shape [2, 100]",
            ),
            (file("<i8", "False", "(1,)", &[0; 8]), "complex64"),
            (file("<c8", "False", "(0,)", &[]), "no samples"),
            (file("<c8", "False", "(1,)", &[])[..20].to_vec(), "damaged"),
        ] {
            assert_refused(read_with(&[("a.npy", &bytes)], at_1_msps()), fragment);
        }
    }
}
