//! Devices, their kernels, and the cache.

use tangentflow_test_attributes::gpu_test;

use crate::support::*;

#[test]
fn the_cache_is_listed_capped_and_cleared() {
    let desk = Desk::new(TINY);
    desk.json("check case.toml");
    desk.write("cache/dns-notes.state", "not ours");
    let listed = desk.json("cache");
    let files = listed["files"].as_array().unwrap();
    let on_disk = |file: &serde_json::Value| {
        desk.path("cache").join(file["name"].as_str().unwrap()).metadata().unwrap().len()
    };
    assert!(files.len() >= 2 && listed["bytes"] == files.iter().map(on_disk).sum::<u64>());

    let cap = number(&listed["bytes"]) - 1.0;
    let capped = desk.json(&format!("cache cap {cap}B"));
    assert_eq!(capped["files"].as_array().unwrap().len(), files.len() - 1);
    desk.json("check case.toml --set dns.seed=4");
    assert!(number(&desk.json("cache")["bytes"]) <= cap);
    assert!(desk.json("cache uncap")["cap"].is_null());
    assert_eq!(desk.json("cache clear")["bytes"], 0);
    assert_eq!(desk.read("cache/dns-notes.state"), "not ours");
}

#[test]
fn a_realisation_is_the_flow_of_its_own_seed() {
    let desk = Desk::new(TINY);
    let target =
        |keys: &str| number(&desk.json(&format!("check case.toml {keys}"))["constraints"][0]["target"]);
    let both = target("--set windows={training=2,validation=0,test=0} --set dns.realisations=2");
    assert_close(both, 0.5 * (target("--set dns.seed=3") + target("--set dns.seed=4")), 1e-12);
    desk.run("check case.toml --set dns.realisations=9").expect(2, &["dns.realisations"]);
}

#[test]
fn the_reference_problems_pass_within_the_limits_of_webgpu() {
    let all_terms = r#"--set closure.terms=["eddy_viscosity","spectral","gradient"]"#;
    for (desk, keys) in
        [(Desk::new(SMALL), ""), (Desk::new(SMALL), all_terms), (Desk::shipped("heat-2b"), "")]
    {
        let expected = checked_values(&desk.json(&format!("check case.toml --backend cpu {keys}")));
        for backend in backends() {
            let command = format!("check case.toml --backend {backend} --portable --precision f32 {keys}");
            for (found, expected) in checked_values(&desk.json(&command)).into_iter().zip(expected) {
                assert_close(found, expected, 2e-3);
            }
        }
    }
}

#[gpu_test]
fn one_flow_fills_a_large_card() {
    let desk = Desk::new(SMALL);
    let listed = desk
        .json("kernels case.toml --out kernels --set dns.grid=256 --set les.grid=256 --set les.cutoff=64");
    for name in ["columns", "rows", "adjoint_spread", "adjoint_rows", "adjoint_gather"] {
        let kernel = listed["kernels"]
            .as_array()
            .unwrap()
            .iter()
            .find(|kernel| kernel["name"] == format!("les_{name}"));
        assert!(number(&kernel.unwrap()["workgroups"]) >= 64.0, "{kernel:?}");
        assert!(desk.read(&format!("kernels/les_{name}.wgsl")).contains("fn main"));
    }
}

#[gpu_test]
fn a_benchmark_times_each_kernel_beside_the_peaks() {
    let timings = Desk::new(TINY).json("bench case.toml --backend gpu --set dns.spin_up=0");
    let kernels = timings["kernels"].as_array().unwrap();
    let rows = kernels.iter().find(|kernel| kernel["name"] == "adjoint_rows").unwrap();
    // Twenty steps of four stages.
    assert_eq!(rows["dispatches"], 80);
    for rate in ["gigabytes_per_second", "gigaflops"] {
        assert!(number(&rows[rate]) > 0.0 && number(&timings["peaks"][rate]) > 0.0);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_gpu_that_the_job_was_given_and_cannot_see_is_named() {
    let desk = Desk::new(TINY);
    let said = |arguments: &str| {
        // No driver is found there.
        let hidden = [
            ("VK_ICD_FILENAMES", "none.json"),
            ("VK_DRIVER_FILES", "none.json"),
            ("CUDA_VISIBLE_DEVICES", "MIG-12ab"),
        ];
        let outcome = Outcome::of(desk.program(BINARY, arguments).envs(hidden)).expect(0, &[]);
        (outcome.stdout + &outcome.stderr).contains("a MIG slice has no Vulkan")
    };
    assert_eq!(
        ["devices", "check case.toml", "check case.toml --backend cpu"].map(said),
        [true, true, false]
    );
}
