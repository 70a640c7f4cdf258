//! The examples and the steps that a new user follows.

const RADIOS: &str = include_str!("../../../docs/reference/radios.md");

#[test]
fn every_example_sets_its_gains_and_keeps_a_usrp_off_the_network() {
    let pages = [
        include_str!("../../../README.md"),
        include_str!("../../../docs/guides/first-radio.md"),
        include_str!("../../../docs/guides/fleet.md"),
        include_str!("../../../docs/guides/service.md"),
    ];
    // The package's config has its radio commented out.
    let shipped = include_str!("../../../deploy/rollcall.toml").replace("\n# ", "\n## ");
    let shipped = shipped.replace("\n#", "\n");
    let blocks = pages.map(|page| page.split("```toml").skip(1));
    let blocks = blocks.into_iter().flatten();
    let examples = blocks
        .map(|block| block.split_once('\n').unwrap().1)
        .map(|block| block.split_once("```").unwrap().0)
        .chain([
            &shipped,
            include_str!("../../../deploy/examples/node.toml"),
            include_str!("../../../deploy/examples/listener.toml"),
            include_str!("../../../deploy/examples/motes.toml"),
        ]);
    let tables = examples.filter_map(|text| text.parse::<toml::Table>().unwrap().remove("radio"));
    let tables: Vec<_> = tables.collect();
    assert!(tables.len() >= 7);
    for radio in tables {
        let args = match radio.get("args") {
            Some(args) => args.as_str().unwrap(),
            None => continue,
        };
        assert_eq!(radio.get("agc"), Some(&true.into()), "{radio}");
        assert!(radio.get("gain_db").is_some(), "{radio}");
        if args.contains("driver=uhd") {
            assert!(args.contains("type=b200"), "{radio}");
            assert_eq!(radio.get("tx_gain_db"), Some(&0.into()), "{radio}");
        }
    }
}

#[test]
fn the_steps_name_what_debians_modules_do_not_bring_and_a_pluto_has_its_rule() {
    for needed in [
        "uhd-host",
        "uhd_images_downloader",
        "hostedxA4.rbf",
        "limesuite-udev",
        "SoapyPlutoSDR",
        "70-rollcall.rules",
    ] {
        assert!(RADIOS.contains(needed), "{needed}");
    }
    let rules = include_str!("../../../deploy/udev/70-rollcall.rules");
    let is_plutos = |rule: &&str| rule.contains("\"0456\"") && rule.contains("\"b673\"");
    assert!(rules.lines().find(is_plutos).unwrap().contains("plugdev"));
}
