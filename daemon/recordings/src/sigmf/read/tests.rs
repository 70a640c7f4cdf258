use std::fs::{self, File};
use std::os::unix::fs::symlink;

use serde_json::json;

use super::*;

const SAMPLES: [u8; 800] = [0; 800];

fn write_metadata(path: &Path, more: Value, captures: Value) {
    let global = crate::sigmf::global::to_json("cf32_le".parse().unwrap(), 400e3, more);
    let metadata = json!({"global": global, "captures": captures, "annotations": []});
    fs::write(path, metadata.to_string()).unwrap();
}

/// The file is blamed, in one line that has all of `words`.
#[track_caller]
fn assert_refused(meta: &Path, words: &[&str]) {
    let settings = RecordingSettings {
        path: meta.into(),
        ..RecordingSettings::default()
    };
    let error = layout(&settings).map(drop).unwrap_err();
    let message = error.to_string();
    assert!(!error.is_bad_call() && !message.contains('\n'), "{message}");
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn a_dataset_outside_the_folder_is_not_read() {
    let scratch = tempfile::tempdir().unwrap();
    let [outside, folder] = ["outside.bin", "in"].map(|name| scratch.path().join(name));
    fs::write(&outside, SAMPLES).unwrap();
    fs::create_dir(&folder).unwrap();
    symlink(&outside, folder.join("link.bin")).unwrap();
    let meta = folder.join("a.sigmf-meta");
    for dataset in [&outside, Path::new("../outside.bin"), Path::new("link.bin")] {
        write_metadata(&meta, json!({key::DATASET: dataset}), json!([]));
        assert_refused(&meta, &["core:dataset", "out of its folder"]);
    }
}

#[test]
fn metadata_that_cannot_lead_to_the_samples_is_refused() {
    let scratch = tempfile::tempdir().unwrap();
    let meta = scratch.path().join("a.sigmf-meta");
    write_metadata(&meta, json!({key::METADATA_ONLY: true}), json!([]));
    assert_refused(&meta, &["core:metadata_only", "a.sigmf-data"]);

    fs::write(scratch.path().join("a.sigmf-data"), SAMPLES).unwrap();
    let captures = json!([{key::SAMPLE_START: 9}, {key::SAMPLE_START: 3, key::HEADER_BYTES: 1}]);
    write_metadata(&meta, json!({}), captures);
    assert_refused(&meta, &["core:header_bytes", "out of order"]);

    File::create(&meta).unwrap().set_len(1 << 40).unwrap();
    assert_refused(&meta, &["limit of 256 MiB"]);
}
