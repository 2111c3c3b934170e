use super::*;

fn parse(name: &str, edit: impl Fn(&str) -> String, overrides: &[&str]) -> Result<Config> {
    let (_, text) = Config::SHIPPED.iter().find(|(shipped, _)| *shipped == name).unwrap();
    Config::parse(
        &edit(text),
        Path::new(""),
        &overrides.iter().map(|&assignment| assignment.into()).collect::<Vec<String>>(),
    )
}

#[test]
fn every_shipped_configuration_is_valid_and_its_filled_form_is_the_same_problem() {
    for (name, _) in Config::SHIPPED {
        let config = parse(name, str::to_string, &[]).unwrap();
        assert_eq!(
            Config::parse(&config.to_toml(), Path::new(""), &[])
                .unwrap()
                .identity(&mut Default::default(), &crate::Silent),
            config.identity(&mut Default::default(), &crate::Silent),
            "{name}"
        );
    }
    assert_eq!(
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/configs")).unwrap().count(),
        Config::SHIPPED.len()
    );
}

#[test]
fn a_key_that_a_stored_run_lacks_counts_as_its_default() {
    let mut stored = parse("closure-3b", str::to_string, &[])
        .unwrap()
        .identity(&mut Default::default(), &crate::Silent)
        .unwrap();
    stored.remove("flow.beta").unwrap();
    let difference = |assignment| {
        let config = parse("closure-3b", str::to_string, &[assignment]).unwrap();
        config.difference_from(&config.identity(&mut Default::default(), &crate::Silent).unwrap(), &stored)
    };
    assert_eq!(difference("flow.beta=0"), None);
    assert_eq!(difference("flow.beta=2").unwrap(), ["flow.beta", "0", "2"]);
}

#[test]
fn an_unknown_key_gets_its_line_and_the_nearest_key() {
    let message = Config::parse("problem = 'heat'\n\n[rod]\ndurration = 1\n", Path::new(""), &[])
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("rod.durration (line 4)") && message.contains("did you mean `duration`"),
        "{message}"
    );
}

#[test]
fn a_wrong_value_names_the_key_and_the_cure() {
    for (name, assignment, expected) in [
        (
            "closure-3b",
            "les.cutoff=22",
            "les.cutoff (from --set): aliasing is avoided only if les.grid > 3 × cutoff; lower it to 21",
        ),
        ("closure-3b", "les.dt=0.03", "must go into flow.duration"),
        ("closure-3b", "dns.dt=0.02", "must go into les.dt"),
        ("closure-3b", "les.dt=1e-9", "the limit is 10000000"),
        ("closure-3b", "dns.grid=1000000", "from 16 to 16384"),
        ("closure-3b", "flow.viscosity=-1", "zero or positive"),
        ("closure-3b", "flow.drag=nan", "flow.drag"),
        ("closure-3b", "flow.forcing=cos(z)", "`z` is not known here; use x, y"),
        ("closure-3b", "constraint.quantity=helicity", "\"enstrophy\", \"palinstrophy\", \"energy\""),
        ("closure-3b", "constraint.0.at_most=3", "give `equals`, or"),
        ("closure-3b", "constraint.4.equals=3", "names no key"),
        ("closure-3b", "dns.initial={file='absent.npy'}", "there is no file"),
        ("heat-2b", "target.position=2", "within rod.domain"),
        ("heat-2b", "rod.far_end=3", "transfer, ambient"),
        ("heat-2b", "format=2", "newer tangentflow"),
    ] {
        let message = parse(name, str::to_string, &[assignment]).unwrap_err().to_string();
        assert!(message.contains(expected), "{assignment}: {message}");
    }
}

#[test]
fn letter_case_does_not_matter_and_syntax_errors_have_cures() {
    let clean =
        parse("heat-2b", str::to_string, &[]).unwrap().identity(&mut Default::default(), &crate::Silent);
    assert_eq!(
        parse(
            "heat-2b",
            |text| text.replace("[rod]", "[Rod]").replace("dx =", "DX =").replace("\"heat\"", "\"Heat\""),
            &[]
        )
        .unwrap()
        .identity(&mut Default::default(), &crate::Silent),
        clean
    );
    for (from, to, cure) in [("0.001", "0,001", "with a point"), ("\"heat\"", "“heat”", "straight quotes")]
    {
        let message = parse("heat-2b", |text| text.replace(from, to), &[]).unwrap_err().to_string();
        assert!(message.contains(cure) && message.contains("line"), "{message}");
    }
}

proptest::proptest! {
    #![proptest_config(tangentflow_testing::seeded(300))]

    #[test]
    fn no_damage_to_a_configuration_panics(which in 0..Config::SHIPPED.len(), place in 0.0..1.0_f64, length in 0..6_usize, insertion in "[0-9e.,=\"\\[\\]\n-]{0,4}") {
        let damage = |text: &str| {
            let start = (place * text.chars().count() as f64) as usize;
            text.chars().take(start).chain(insertion.chars()).chain(text.chars().skip(start + length)).collect()
        };
        proptest::prop_assert!(matches!(parse(Config::SHIPPED[which].0, damage, &[]), Ok(_) | Err(crate::Error::Input(_))));
    }
}
