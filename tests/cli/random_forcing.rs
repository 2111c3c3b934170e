//! Random forcing: its rate, and that every solve feels the same history.

use crate::support::*;

const RANDOM: &str = "--set flow.forcing=0 --set flow.random_forcing={rate=0.05,shell=3}";

#[test]
fn with_drag_alone_the_mean_energy_is_the_rate_over_twice_the_drag() {
    let desk = Desk::new(TINY);
    // The run is 2000 times the energy's correlation time, so the sampling error is about 0.6 %.
    for (step, length, correlation_time) in [(0.05, 6.0, 0.0), (0.025, 6.0, 0.0), (0.05, 20.0, 0.5)] {
        let rate = 2e-4_f64;
        desk.json(&format!(
            "simulate case.toml --out run --overwrite --set control={{}} --set closure={{formula='0*omega'}} --set constraint=[] --set les.dt={step} \
            --set flow={{viscosity=0,drag=0.5,length={length},duration=2000,random_forcing={{rate={rate},shell=3,correlation_time={correlation_time}}}}} \
            --set dns={{grid=24,dt=0.025,amplitude=1e-9,spin_up=10}}"
        ));
        for name in ["energy", "target_energy"] {
            let energies = desk.column("run/series.csv", name);
            assert_close(
                energies.iter().sum::<f64>() / (energies.len() as f64 * length * length),
                rate,
                0.025,
            );
        }
    }
}

#[test]
fn derivatives_are_exact_and_the_same_under_any_budget() {
    let desk = Desk::new(TINY);
    let check = format!(
        "check case.toml {RANDOM} --set flow.random_forcing.correlation_time=0.3 --set windows.training=2 --set dns.spin_up=2 --set control.initial=1e-3"
    );
    let on_cpu = desk.json(&format!("{check} --backend cpu"));
    for backend in backends() {
        let [roomy, tight] = ["1GiB", "24KiB"]
            .map(|memory| desk.json(&format!("{check} --backend {backend} --memory {memory}")));
        assert_eq!(checked_values(&roomy), checked_values(&tight));
        assert!(kappa_errors(&roomy).iter().all(|&error| error < 1e-5), "{roomy}");
        checked_values(&roomy)
            .into_iter()
            .zip(checked_values(&on_cpu))
            .for_each(|(own, cpu)| assert_close(own, cpu, 1e-8));
    }
}

#[test]
fn windows_forecasts_and_resumed_runs_replay_it() {
    // The LES is the DNS, so only other random numbers could set them apart.
    let desk = Desk::new(TINY);
    let perfect = format!(
        "run case.toml {RANDOM} --set flow.viscosity=0.03 --set dns={{grid=16,dt=0.05,spin_up=15,realisations=2}} --set control={{}} \
        --set closure={{formula='c*omega',parameters={{c=0}}}} --set constraint=[] --set objective.quantity=vorticity --set windows={{training=3,test=1,gap=0.35}} \
        --set optimizer.max_iterations=0 --set score={{duration=40,reference=40,members=1,lead=4,forecasts=4,baselines=[]}} --out perfect"
    );
    let summary = desk.json(&perfect);
    assert!(
        number(&summary["objective"]["final"]) < 1e-20 && number(&summary["test"]["final"]) < 1e-20,
        "{summary}"
    );
    let card = &summary["scorecard"];
    assert_eq!(card["closures"][0]["horizon"]["value"], card["lead"]);
    // A free run that felt the reference's forcing would copy its climate.
    assert!(number(&card["closures"][0]["spectrum_error"]["value"]) > 0.05, "{card}");

    let run = format!("run case.toml {RANDOM} --set windows.training=2 --set dns.realisations=2");
    desk.json(&format!("{run} --out whole"));
    desk.json(&format!("{run} --out parts --set optimizer.max_iterations=2"));
    desk.json(&format!("{run} --out parts --resume"));
    assert_eq!(desk.read("whole/control.csv"), desk.read("parts/control.csv"));
}

#[test]
fn mistakes_are_named() {
    let desk = Desk::new(TINY);
    for (keys, phrase) in [
        ("{rate=1,shell=15}", "refine the DNS"),
        ("{rate=1,shell=1.2,width=0.1}", "no mode"),
        ("{rate=-1,shell=3}", "random_forcing.rate"),
        ("{rate=1}", "random_forcing.shell"),
        ("{rate=1,shell=3,correlation=1}", "unknown key"),
    ] {
        desk.run(&format!("check case.toml --set flow.random_forcing={keys}")).expect(2, &[phrase]);
    }
}
