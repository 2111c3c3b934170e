//! What earlier releases stored.

use crate::support::*;

fn stored(name: &str) -> Desk {
    let (desk, folder) = (Desk::new(""), format!("{}/tests/stored/{name}", env!("CARGO_MANIFEST_DIR")));
    for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        desk.write(entry.file_name().to_str().unwrap(), std::fs::read(entry.path()).unwrap());
    }
    desk
}

/// Runs that were stopped after two iterations by the first release of each stored format.
#[test]
fn stored_runs_resume_and_redraw() {
    for name in ["format-1/heat", "format-1/closure", "format-1/vorticity", "format-2/terms"] {
        let desk = stored(name);
        let before = desk.column("history.csv", "objective");
        if name.ends_with("heat") {
            desk.json("report .");
        }
        for iterations in [3, 4] {
            let outcome = desk.run(&format!(
                "run config.toml --out . --resume --set optimizer.max_iterations={iterations}"
            ));
            assert!(!outcome.expect(0, &[]).stderr.contains("this release finds"));
        }
        let resumed = desk.column("history.csv", "objective");
        assert!(
            resumed[..3] == before && resumed[2..].is_sorted_by(|a, b| a > b) && resumed.len() == 5,
            "{name}"
        );
        desk.run("run config.toml --out . --resume --set control.max=99")
            .expect(2, &["control.max was not set"]);
    }
}

#[test]
fn a_cache_in_format_1_is_read() {
    let desk = stored("format-1/cache");
    let expected = checked_values(&desk.json("check config.toml"));
    // The entry's name depends on the processor.
    let entry = std::fs::read_dir(desk.path("cache")).unwrap().next().unwrap().unwrap().path();
    std::fs::copy(desk.path("dns.state"), entry).unwrap();
    let outcome = desk.run("check config.toml --json").expect(0, &[]);
    assert!(!outcome.stderr.contains("DNS"), "{}", outcome.stderr);
    let found = checked_values(&serde_json::from_str(&outcome.stdout).unwrap());
    found.into_iter().zip(expected).for_each(|(found, expected)| assert_close(found, expected, 1e-9));
}
