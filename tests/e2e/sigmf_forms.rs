//! One signal gives the same neighbors in each form that SigMF allows.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use num_complex::Complex32;
use serde_json::{Value, json};

use crate::recordings::{RATE, assert_whole_scene, detect};
use crate::support::sigmf::save_in_every_form;
use crate::support::{Scratch, finish, scene};

fn samples() -> Vec<u8> {
    scene::cf32(&scene::samples(RATE, 0.0))
}

/// Metadata for [`samples`], with `more` in its global object.
fn metadata(more: Value, captures: Value) -> String {
    let mut global = json!({"core:datatype": "cf32_le", "core:sample_rate": RATE});
    (global.as_object_mut().unwrap()).extend(more.as_object().unwrap().clone());
    format!(
        "{:#}",
        json!({"global": global, "captures": captures, "annotations": []})
    )
}

fn plain_metadata() -> String {
    metadata(json!({}), json!([]))
}

fn zstd(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::encode_all(bytes.as_ref(), 1).unwrap()
}

/// Packs files of the scratch directory with the system's `tar`.
fn tar(scratch: &Scratch, name: &str, files: &[&str]) -> PathBuf {
    let mut tar = Command::new("tar");
    tar.current_dir(scratch.path()).args(["-cf", name]);
    finish(tar.args(files)).assert_success();
    scratch.path().join(name)
}

#[test]
fn whatever_the_python_package_writes_is_read() {
    let scratch = Scratch::new();
    let forms = save_in_every_form(&scratch.write("scene", samples()), RATE);
    assert_eq!(forms.len(), 21);
    for form in forms {
        println!("{form:?}");
        assert_whole_scene(&detect(&scratch, &form, ""));
    }
}

#[test]
fn a_pair_is_found_in_any_letter_case_and_compressed() {
    let scratch = Scratch::new();
    scratch.write("été 1.5.SigMF-Meta", plain_metadata());
    scratch.write("été 1.5.SIGMF-DATA.zst", zstd(samples()));
    scratch.write("été 1.sigmf-meta", "another recording");
    for ending in ["", ".sigmf-", ".SigMF-Meta", ".SIGMF-DATA.zst"] {
        let name = scratch.path().join(format!("été 1.5{ending}"));
        assert_whole_scene(&detect(&scratch, &name, ""));
    }
}

#[test]
fn sloppy_metadata_from_windows_is_read() {
    let scratch = Scratch::new();
    scratch.write("a.sigmf-data", samples());
    let text = "\u{feff}{\"global\": {\"core:datatype\": \"CF32\", \"core:sample_rate\": \"4e5\",\r\n\
        \"core:num_channels\": null, \"core:author\": \"Zoë\", \"x:gain\": NaN},\r\n}\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_whole_scene(&detect(&scratch, &scratch.write("a.sigmf-meta", utf16), ""));
}

#[test]
fn one_of_several_recordings_in_an_archive_is_chosen_by_name() {
    let scratch = Scratch::new();
    fs::create_dir_all(scratch.path().join("day/one")).unwrap();
    for (stem, data) in [("day/one/quiet", vec![0; 800]), ("day/busy", samples())] {
        scratch.write(&format!("{stem}.sigmf-meta"), plain_metadata());
        scratch.write(&format!("{stem}.sigmf-data"), data);
    }
    let plain = tar(&scratch, "all.sigmf", &["./day"]);
    let packed = scratch.write("all.SIGMF.zst", zstd(fs::read(&plain).unwrap()));
    for archive in [plain, packed] {
        detect(&scratch, &archive, "").assert_refused(2, &["day/busy", "day/one/quiet", "slash"]);
        assert_whole_scene(&detect(&scratch, &archive.join("busy"), ""));
        assert_eq!(
            detect(&scratch, &archive.join("quiet"), "").summary()["samples"],
            100
        );
    }
}

#[test]
fn an_archive_that_lacks_something_says_what() {
    let scratch = Scratch::new();
    scratch.write("a.sigmf-meta", plain_metadata());
    scratch.write("a.sigmf-data", samples());
    for (archive, cause) in [
        (
            tar(&scratch, "meta.sigmf", &["a.sigmf-meta"]),
            "a.sigmf-data",
        ),
        (
            tar(&scratch, "data.sigmf", &["a.sigmf-data"]),
            "no .sigmf-meta",
        ),
        (scratch.write("raw.sigmf", samples()), "tar archive"),
    ] {
        detect(&scratch, &archive, "").assert_refused(1, &[cause]);
    }
}

#[test]
fn a_channel_is_chosen_among_several() {
    let scratch = Scratch::new();
    let frames = scene::samples(RATE, 0.0).into_iter();
    let frames = frames.flat_map(|sample| [Complex32::ZERO, sample, sample.conj()]);
    scratch.write("a.sigmf-data", scene::cf32(&Vec::from_iter(frames)));
    let meta = scratch.write(
        "a.sigmf-meta",
        metadata(json!({"core:num_channels": 3}), json!([])),
    );
    assert_whole_scene(&detect(&scratch, &meta, "--channel 1"));
    detect(&scratch, &meta, "--channel 3").assert_refused(2, &["--channel"]);
}

#[test]
fn two_real_channels_are_i_and_q_if_the_format_is_given_as_complex() {
    let scratch = Scratch::new();
    scratch.write("a.sigmf-data", samples());
    let global = json!({"core:datatype": "rf32_le", "core:num_channels": 2});
    let meta = scratch.write("a.sigmf-meta", metadata(global, json!([])));
    assert_whole_scene(&detect(&scratch, &meta, "--format cf32_le"));
}

#[test]
fn a_dataset_that_is_a_wav_file_is_read_by_its_own_header() {
    let scratch = Scratch::new();
    let values = scene::samples(RATE, 0.0)
        .into_iter()
        .flat_map(|sample| [sample.re, sample.im]);
    let data: Vec<u8> = values.map(|value| (value * 127.5 + 128.0) as u8).collect();
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    let (length, stereo_pcm, bytes_in_pairs) = (data.len() as u32, 0x2_0001, 0x8_0002);
    let format = words(&[16, stereo_pcm, 48_000, 96_000, bytes_in_pairs]);
    let wav = [
        b"RIFF",
        &words(&[length + 36])[..],
        b"WAVEfmt ",
        &format,
        b"data",
        &words(&[length]),
        &data,
    ];
    scratch.write("b.wav", wav.concat());
    let global = json!({"core:dataset": "b.wav", "core:datatype": "ri8", "core:num_channels": 2});
    for captures in [
        json!([]),
        json!([{"core:sample_start": 0, "core:header_bytes": 44}]),
    ] {
        let meta = scratch.write("a.sigmf-meta", metadata(global.clone(), captures));
        assert_whole_scene(&detect(&scratch, &meta, ""));
    }
}

#[test]
fn a_dataset_of_the_same_stem_finds_its_metadata_and_may_be_a_link() {
    let scratch = Scratch::new();
    let packed = scratch.write("elsewhere", zstd(samples()));
    fs::create_dir(scratch.path().join("in")).unwrap();
    let dataset = scratch.path().join("in/a.bin.zst");
    std::os::unix::fs::symlink(packed, &dataset).unwrap();
    let text = metadata(json!({"core:dataset": "a.bin"}), json!([]));
    for name in [scratch.write("in/a.SIGMF-META", text), dataset] {
        assert_whole_scene(&detect(&scratch, &name, ""));
    }
}

#[test]
fn a_dataset_that_was_renamed_to_make_a_pair_is_found() {
    let scratch = Scratch::new();
    scratch.write("a.sigmf-data", samples());
    let text = metadata(json!({"core:dataset": "old.bin"}), json!([]));
    let finished = detect(&scratch, &scratch.write("a.sigmf-meta", text), "");
    assert_whole_scene(&finished);
    assert!(finished.stderr.contains("old.bin"), "{}", finished.stderr);
}

#[test]
fn retuning_and_pauses_are_told() {
    let scratch = Scratch::new();
    scratch.write("a.sigmf-data", samples());
    let captures = json!([
        {"core:sample_start": 0, "core:frequency": 915e6, "core:datetime": "2026-01-02T03:04:05Z"},
        {"core:sample_start": 12_000, "core:frequency": 868e6, "core:datetime": "2026-01-02T03:05:05Z"},
    ]);
    let meta = scratch.write("a.sigmf-meta", metadata(json!({}), captures));
    let finished = detect(&scratch, &meta, "");
    assert_whole_scene(&finished);
    for warning in ["868000000 Hz at sample 12000", "pauses for 60 s"] {
        assert!(finished.stderr.contains(warning), "{}", finished.stderr);
    }
}
