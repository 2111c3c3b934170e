//! The FFT passes, the LES step, the adjoint sweep and the heat solve, on every backend present.

use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use tangentflow::study::{Context, with_problem};
use tangentflow::{Backend, Config, Precision};

const LES_STEPS: u64 = 8;

fn fft_passes(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fft_round_trip");
    for precision in [Precision::F64, Precision::F32] {
        for length in [64, 256, 768, 1024, 4096] {
            let mut round_trip = tangentflow::round_trip_benchmark(length, precision);
            group.bench_function(format!("{precision}/{length}"), |bencher| bencher.iter(&mut round_trip));
        }
    }
}

/// Times a forward solve of `steps` steps, and the sweep that gives every derivative.
fn solves(criterion: &mut Criterion, name: &str, shipped: &str, overrides: &[String], steps: u64) {
    let (_, text) = Config::SHIPPED.iter().find(|(known, _)| *known == shipped).expect("it is shipped");
    let config = Config::parse(text, ".".as_ref(), overrides).expect("the overrides are valid");
    let cache = tempfile::tempdir().expect("there is a temporary folder");
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(steps));
    let gpu = tangentflow::adapters().first().map(|adapter| (Backend::Gpu, adapter.name.clone()));
    for (backend, device) in std::iter::once((Backend::Cpu, "CPU".to_string())).chain(gpu) {
        let mut context = Context::default();
        (context.hardware.backend, context.cache) = (backend, cache.path().into());
        with_problem(&config, &context, |problem, control| {
            group.bench_function(format!("forward/{device}"), |bencher| {
                bencher.iter(|| problem.evaluate(control).expect("it is stable"))
            });
            group.bench_function(format!("adjoint_sweep/{device}"), |bencher| {
                bencher.iter(|| problem.differentiate(control).expect("it is stable"))
            });
            Ok(())
        })
        .expect("the problem fits");
    }
}

fn les(criterion: &mut Criterion) {
    for grid in [64, 256, 1024] {
        let overrides = [
            format!("les={{ grid = {grid}, dt = 0.001, cutoff = {} }}", grid / 4),
            format!("dns={{ grid = {grid}, dt = 0.001 }}"),
            format!("flow.duration={}", 0.001 * LES_STEPS as f64),
            "control.initial=2e-4".into(),
        ];
        solves(criterion, &format!("les_{grid}"), "closure-3b", &overrides, LES_STEPS);
    }
}

fn heat(criterion: &mut Criterion) {
    for intervals in [100, 10_000] {
        solves(
            criterion,
            &format!("heat_{intervals}"),
            "heat-2b",
            &[format!("rod.dx={}", 1.0 / f64::from(intervals))],
            1000,
        );
    }
}

criterion_group! {
    name = kernels;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(500)).measurement_time(Duration::from_secs(2));
    targets = fft_passes, les, heat
}
criterion_main!(kernels);
