use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::*;

fn chips(text: &str) -> Vec<(f32, f32)> {
    let signatures =
        Signatures::from_text(text).unwrap_or_else(|error| panic!("{text:?}: {error}"));
    assert_eq!(signatures.count(), 2, "{text:?}");
    signatures
        .chips
        .iter()
        .map(|chip| (chip.re, chip.im))
        .collect()
}

#[test]
fn bits_are_the_same_however_they_are_written() {
    let expected = [1.0, -1.0, -1.0, 1.0, -1.0, -1.0, -1.0, 1.0].map(|re| (re, 0.0));
    for text in [
        "0110\n1110",
        "\u{feff}# ids\r\n0110 # one\r\n\r\n1110\r\n",
        "% MATLAB\r01 10\r11 10\n",
        "0,1,1,0\n1,1,1,0",
        "0 1 1 0\n1\t1\t1\t0",
        "0.0e+00 1.0e+00 1.0e+00 0.0e+00\n1.0e+00 1.0e+00 1.0e+00 0.0e+00",
        "sep=;\n\"0110\";;\n;;\n\"1110\";;",
        "FALSE,TRUE,TRUE,FALSE\nTrue,True,True,False",
        "[[ 1 -1 -1  1]\n [-1 -1 -1  1]]",
        "\"+1, -1, -1, +1\"\n\u{2212}1,\t-1,\t-1,\t1,",
        "0110\n-1,-1,-1,1",
    ] {
        assert_eq!(chips(text), expected, "{text:?}");
    }
}

#[test]
fn complex_chips_are_read_as_numpy_matlab_and_spreadsheets_write_them() {
    let expected = [(0.5, -0.25), (0.0, 1.0), (-1.5, 0.0), (0.01, 2.0)];
    for text in [
        "0.5-0.25j, 1j\n-1.5, 0.01+2j",
        " (5.0e-01-2.5e-01j)  (0.0e+00+1.0e+00j)\n (-1.5e+00+0.0e+00j)  (1.0e-02+2.0e+00j)",
        " (5.0e-01+-2.5e-01j), (0.0e+00+1.0e+00j)\n (-1.5e+00+0.0e+00j), (1.0e-02+2.0e+00j)",
        "0.5-0.25i,0+1i\n-1.5+0i,0.01+2i",
        "   0.5000 - 0.2500i   0.0000 + 1.0000i\n  -1.5000 + 0.0000i   0.0100 + 2.0000i",
        "[0.5 - 0.25i, i;\n-1.5, 1E-2 +2i];",
        "0,5-0,25i;i\r\n-1,5;0,01+2i\r\n",
        "0,5-0,25i\ti\r\n-1,5\t0,01+2i\r\n",
        "\"0,5-0,25i\",i\n\"-1,5\",\"0,01+2i\"",
    ] {
        assert_eq!(chips(text), expected, "{text:?}");
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (text, line, fragment) in [
        ("0110\n\n011", 3, "3 chips, but the first signature has 4"),
        ("# a\n0110\n1110\n1,-1,-1,1", 4, "the same as line 2"),
        ("0110\r\n0000", 2, "all zeros"),
        ("1,-1\n0,-0.0", 2, "all zeros"),
        ("1,-1\n1,NaN", 2, "chip 2 is not a finite"),
        ("1,-1\n1e39,1", 2, "chip 1 is not a finite"),
        ("1,-1\n1,1+infj", 2, "chip 2 is not a finite"),
        ("#N/A,1\n1,-1", 1, "the error #N/A"),
        ("1,-1\n1,(0.5)", 2, "write its sign"),
        ("1,,-1", 1, "chip 2 is \"\""),
        ("1,1 1,-1", 1, "chip 2 is \"1 1\""),
        ("first,second\n1,-1", 1, "\"first\""),
        ("0,1,2\n0,1,1", 1, "numbers the columns"),
        ("1\n-1\n1", 1, "not a column"),
    ] {
        let error = Signatures::from_text(text).unwrap_err();
        let message = error.to_string();
        assert_eq!(error.row, Some(line), "{message}");
        assert!(
            message.starts_with(&format!("line {line}: ")) && message.contains(fragment),
            "{message}"
        );
    }
    assert_eq!(Signatures::from_text("# none\n").unwrap_err().row, None);
    let twice = Signatures::from_rows([[Complex32::I; 2]; 2]).unwrap_err();
    assert_eq!(twice.to_string(), "row 2: it is the same as row 1");
}

#[test]
fn the_limit_is_on_all_chips_together() {
    let full = ["01", "10"]
        .map(|bits| bits.repeat(Signatures::MAX_CHIPS / 4))
        .join("\n");
    assert!(Signatures::from_text(&full).is_ok());
    assert_eq!(
        Signatures::from_text(&(full + "\n11")).unwrap_err().row,
        Some(3)
    );
}

#[test]
fn the_canonical_text_is_fixed() {
    for (text, canonical) in [
        ("1,-1\n-1,-1", "01\n11\n"),
        ("1,1\n1,-1", "1.0+0.0j,1.0+0.0j\n1.0+0.0j,-1.0+0.0j\n"),
        ("-0.0-0.7j,1e-7+1e20j", "0.0-0.7j,1e-7+1e20j\n"),
    ] {
        assert_eq!(
            String::from(Signatures::from_text(text).unwrap()),
            canonical
        );
    }
}

fn chip() -> impl Strategy<Value = Complex32> {
    prop_oneof![
        9 => select(&[0.0_f32, 1.0, -1.0][..]).prop_map(Complex32::from),
        1 => any::<(f32, f32)>().prop_map(|(re, im)| Complex32::new(re, im)),
    ]
}

proptest! {
    #![proptest_config(Config {
        cases: 2000,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn the_canonical_text_is_read_back_as_the_same(rows in vec(vec(chip(), 3), 1..4)) {
        if let Ok(signatures) = Signatures::from_rows(rows) {
            prop_assert_eq!(Signatures::try_from(String::from(signatures.clone())), Ok(signatures));
        }
    }

    #[test]
    fn any_text_is_read_or_refused_in_one_line(text in "[-+01.eij,;\"()# \t\r\né\u{2212}]{0,24}") {
        if let Err(error) = Signatures::from_text(&text) {
            prop_assert!(!error.to_string().contains(['\n', '\r']));
        }
    }
}
