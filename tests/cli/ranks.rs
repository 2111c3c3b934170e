use crate::support::*;

const RUN: &str = "run case.toml --threads 1 --set windows={training=5,validation=2,test=1}";

fn launch(desk: &Desk, programs: &[(usize, String)]) -> Outcome {
    let mut command = desk.program(
        "mpirun",
        "--allow-run-as-root --oversubscribe --mca btl self,vader --mca oob_tcp_if_include lo",
    );
    for (index, (ranks, arguments)) in programs.iter().enumerate() {
        command
            .args((index > 0).then_some(":"))
            .args(["-n", &ranks.to_string(), BINARY])
            .args(arguments.split_whitespace());
    }
    Outcome::of(&mut command)
}

#[test]
fn any_number_of_ranks_gives_the_same_control_and_resumes_the_others() {
    let desk = Desk::new(TINY);
    for ranks in 1..=3 {
        let outcome = launch(&desk, &[(ranks, format!("{RUN} --out run-{ranks} --json"))]).expect(0, &[]);
        assert_eq!(serde_json::from_str::<serde_json::Value>(&outcome.stdout).unwrap()["iterations"], 4);
        for file in ["control.csv", "history.csv"] {
            assert_eq!(desk.read(&format!("run-{ranks}/{file}")), desk.read(&format!("run-1/{file}")));
        }
    }
    launch(&desk, &[(3, format!("{RUN} --out mixed --set optimizer.max_iterations=2"))]).expect(0, &[]);
    launch(&desk, &[(2, format!("{RUN} --out mixed --resume"))]).expect(0, &[]);
    assert_eq!(desk.read("mixed/history.csv"), desk.read("run-1/history.csv"));
}

#[test]
fn a_formula_trains_to_the_same_bits_on_any_number_of_ranks() {
    let (desk, adam) = (Desk::new(TINY), crate::minibatches::ADAM);
    for ranks in 1..=2 {
        launch(
            &desk,
            &[(
                ranks,
                format!(
                    "run case.toml --threads 1 {adam} --set optimizer.max_iterations=2 --out run-{ranks}"
                ),
            )],
        )
        .expect(0, &[]);
    }
    assert_eq!(desk.read("run-1/closure.json"), desk.read("run-2/closure.json"));
}

#[test]
fn a_failure_on_one_rank_ends_the_job_with_its_message() {
    let outcome = launch(
        &Desk::new(TINY),
        &[(1, format!("{RUN} --out run")), (1, format!("{RUN} --out run --memory 1kB"))],
    );
    outcome.expect(2, &["rank 1: error", "raise --memory"]);
}

#[test]
fn ranks_share_a_benchmark() {
    let outcome = launch(&Desk::new(TINY), &[(2, "bench case.toml --set windows.training=4 --json".into())]);
    let timings: serde_json::Value = serde_json::from_str(&outcome.expect(0, &[]).stdout).unwrap();
    assert!(timings["ranks"] == 2 && number(&timings["gradient"]) > 0.0);
}

#[test]
fn realisations_do_not_depend_on_the_number_of_ranks() {
    let run = format!(
        "{RUN} --out run --set dns.realisations=3 --set objective.quantity=vorticity --set optimizer.max_iterations=1"
    );
    let outputs = |ranks: usize| {
        let desk = Desk::new(TINY);
        launch(&desk, &[(ranks, run.clone())]).expect(0, &[]);
        ["run/control.csv", "run/history.csv"].map(|file| desk.read(file))
    };
    assert_eq!(outputs(1), outputs(2));
}
