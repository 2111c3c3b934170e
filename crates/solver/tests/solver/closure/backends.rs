//! Backends, devices and batches against each other.

use super::*;
#[cfg(target_arch = "x86_64")]
use tangentflow_solver::{closure::solver::Member, spectral::instructions::InstructionSet};
use tangentflow_test_attributes::{gpu_test, x86_test};

#[test]
fn a_blow_up_leaves_the_rest_of_its_batch_alone() {
    let windows = [window(&small(), random_state(7, 1), 20)];
    for engine in engines() {
        let mut problem = problem(&engine, &small(), &windows, &ALL_FUNCTIONALS);
        let outcomes = problem.evaluate_batch(&[control(|_| -500.0), guess()]).unwrap();
        assert!(matches!(&outcomes[0], Err(Error::Diverged(message)) if message.contains("dt = 0.02")));
        assert_eq!(outcomes[1], problem.evaluate(&guess()));
    }
}

/// Values and derivatives of a few steps.
fn short_sweep(engine: &Engine, grid: usize, cutoff: usize) -> (Vec<f64>, Derivatives) {
    let system = system(grid, cutoff, 0.2 / grid as f64);
    let windows = [1, 2].map(|seed| window(&system, random_state(cutoff, seed), 3));
    let mut problem = problem(engine, &system, &windows, &ALL_FUNCTIONALS[3..5]);
    (problem.evaluate(&guess()).unwrap().iter().collect(), problem.differentiate(&guess()).unwrap())
}

fn assert_matches_cpu(engine: &Engine, grid: usize, cutoff: usize, tolerance: f64) {
    let (found, expected) = (short_sweep(engine, grid, cutoff), short_sweep(&cpu(), grid, cutoff));
    assert_all_close(&found.0, &expected.0, tolerance);
    assert_same(&found.1, &expected.1, tolerance);
}

#[gpu_test]
fn the_backends_agree_on_every_kind_of_grid() {
    let engine = gpu(Precision::F64).unwrap();
    for (grid, cutoff) in [(16, 5), (18, 4), (27, 8), (96, 31), (128, 16), (1024, 24)] {
        assert_matches_cpu(&engine, grid, cutoff, 1e-9);
    }
}

#[test]
fn single_precision_is_close_on_both_backends() {
    for engine in
        std::iter::once(crate::engines::open(tangentflow_solver::engine::Backend::Cpu, Precision::F32))
            .chain(gpu(Precision::F32))
    {
        assert_matches_cpu(&engine, 48, 9, 2e-3);
    }
}

#[gpu_test]
fn a_device_with_tight_limits_splits_its_buffers() {
    let engine = gpu(Precision::F64).unwrap();
    let tight = altered(&engine, |device| {
        device.limits.max_storage_buffer_binding_size = 80_000;
        device.limits.max_compute_workgroup_storage_size = 600;
        device.limits.max_compute_invocations_per_workgroup = 4;
    });
    assert_matches_cpu(&tight, 64, 20, 1e-9);
}

#[gpu_test]
fn a_lost_device_is_an_error_with_a_cure() {
    let engine = crate::engines::open(tangentflow_solver::engine::Backend::Gpu, Precision::F64);
    let mut problem =
        problem(&engine, &small(), &[window(&small(), random_state(7, 1), 5)], &ALL_FUNCTIONALS[..1]);
    problem.evaluate(&guess()).unwrap();
    engine.gpu.unwrap().handle.destroy();
    assert!(
        matches!(problem.evaluate(&guess()), Err(Error::Failed(message)) if message.contains("--resume"))
    );
}

fn assert_models_match_cpu(engine: &Engine) {
    for model in [ClosureModel::default(), smagorinsky(7)] {
        let system =
            System { observed: Filter { shape: Shape::Box, ..Filter::sharp(4) }, stride: 3, ..small() }
                .with_model(model);
        let [found, expected] =
            [engine, &cpu()].map(|engine| run(engine, &system, &random_state(7, 1), &constant(0.01), 4));
        assert!(distance(&found.state, &expected.state) < 1e-12);
        assert_all_close(found.samples.as_flattened(), expected.samples.as_flattened(), 1e-12);
        assert_all_close(
            &found.observations(&system).spectrum,
            &expected.observations(&system).spectrum,
            1e-12,
        );
    }
}

#[test]
fn the_backends_agree_on_the_dns_and_on_smagorinsky() {
    gpu(Precision::F64).iter().for_each(assert_models_match_cpu);
}

#[cfg(feature = "vkfft")]
#[gpu_test]
fn vkfft_agrees_with_the_cpu_and_serves_other_grids() {
    let engine = gpu(Precision::F64).unwrap();
    let vkfft = Engine { fft: Some(tangentflow_solver::engine::Fft::Vkfft), ..engine.clone() };
    assert_matches_cpu(&vkfft, 24, 7, 1e-9);
    assert_models_match_cpu(&vkfft);
    // Without a closure, any grid that is free of aliasing gives the same flow.
    let end = |engine: &Engine, grid: usize| {
        run(
            engine,
            &system(grid, 7, 0.02).with_model(ClosureModel::default()),
            &random_state(7, 1),
            &constant(0.0),
            5,
        )
        .state
    };
    assert!(distance(&end(&engine, 25), &end(&cpu(), 24)) < 1e-12);
}

#[cfg(target_arch = "x86_64")]
fn assert_agrees_with_the_portable_kernels(own: InstructionSet) {
    assert!(tangentflow_solver::spectral::instruction_set() >= own);
    let (system, initial, table) = (system(54, 17, 0.01), random_state(17, 1), constant(1e-3));
    let end = |widest: InstructionSet| {
        let mut stepper = tangentflow_solver::closure::cpu::open(
            &cpu(),
            widest,
            &system,
            Capacity { members: 1, ..Capacity::default() },
        )
        .unwrap();
        let members = [Member {
            initial: &initial,
            clock: Default::default(),
            coefficients: &table,
            reference: Default::default(),
        }];
        stepper.load(&members).and_then(|()| stepper.advance(&members, 0..5, true, false)).unwrap();
        stepper.states().unwrap().remove(0)
    };
    assert!(distance(&end(own), &end(InstructionSet::Baseline)) < 1e-13);
}

#[x86_test(avx2)]
fn the_avx2_kernels_agree_with_the_portable_ones() {
    assert_agrees_with_the_portable_kernels(InstructionSet::Avx2);
}

#[x86_test(avx512)]
fn the_avx512_kernels_agree_with_the_portable_ones() {
    assert_agrees_with_the_portable_kernels(InstructionSet::Avx512);
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let with_threads = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        short_sweep(&Engine { pool: pool.into(), ..cpu() }, 192, 40)
    };
    assert_eq!(with_threads(1), with_threads(3));
}

#[gpu_test]
fn the_backends_agree_on_every_combination_of_terms() {
    let engine = gpu(Precision::F64).unwrap();
    let all = Kind::all().count();
    for kinds in combinations() {
        let (mut on_cpu, control, _) = with_terms(&cpu(), 32, &kinds);
        let has_own_planes = cfg!(feature = "vkfft") && (kinds == [Kind::Spectral] || kinds.len() == all);
        for fft in
            [None].into_iter().chain(has_own_planes.then_some(Some(tangentflow_solver::engine::Fft::Vkfft)))
        {
            let mut on_gpu = with_terms(&Engine { fft, ..engine.clone() }, 32, &kinds).0;
            let [found, expected] = [&mut on_gpu, &mut on_cpu]
                .map(|problem| problem.evaluate_and_store(&control).unwrap().unwrap());
            found
                .iter()
                .zip(expected.iter())
                .for_each(|(found, expected)| assert_close(found, expected, 1e-10));
            assert_same(
                &on_gpu.differentiate(&control).unwrap(),
                &on_cpu.differentiate(&control).unwrap(),
                1e-9,
            );
        }
    }
}

#[test]
fn a_batch_of_runs_is_each_run_alone() {
    use tangentflow_solver::closure::ensemble::{Run, advance};

    let closures = [1e-4, -9.0, 2e-4]
        .map(|factor| Closure::dynamic(5, move |state| constant(factor * state.enstrophy())));
    let (initial, mut solver) = (random_state(7, 1), Solver::new(&cpu(), small(), &Silent));
    let mut runs =
        closures.each_ref().map(|closure| Run::new(closure, &initial, Default::default(), Vec::new()));
    advance(&mut solver, &mut runs, 7, 3, |seen, _, state| seen.push(state.clone())).unwrap();
    let recording = Recording { steps: 21, statistics_grid: None, snapshot_every: Some(7) };
    let mut alone = Trajectory::start(&solver, initial, Default::default(), recording);
    alone.run(&mut solver, &closures[2], recording, Default::default(), |_| Ok(())).unwrap();
    assert!(runs[1].has_blown_up && runs[2].gathered == alone.snapshots[1..]);
}

#[gpu_test]
fn every_kernel_translates_to_metal_and_direct3d() {
    let engine = gpu(Precision::F32).unwrap();
    let terms = combinations().chain([vec![]]).zip([24, 96, 256].into_iter().cycle());
    let formulas = [formulas::NESTED, formulas::WIDE].map(|formula| (written(24, 7, formula), 24));
    for (model, grid) in terms.map(|(kinds, grid)| (model(7, &kinds), grid)).chain(formulas) {
        let adjoints = if model.parts().is_empty() { 0 } else { 1 + 2 * model.parts().len() };
        let system = system(grid, 7, 0.02).with_model(model);
        for (adjoint, is_driven) in
            [(Adjoint::Discrete, false), (Adjoint::Discrete, true), (Adjoint::Continuous, false)]
        {
            let capacity = Capacity { members: 2, adjoints, adjoint, is_driven, ..Capacity::default() };
            let shaders = tangentflow_solver::closure::backend::shaders(&engine, &system, capacity).unwrap();
            shaders.iter().for_each(crate::portability::assert_portable);
        }
    }
}

#[gpu_test]
fn targets_on_the_device_give_what_uploaded_ones_give() {
    let engine = gpu(Precision::F64).unwrap();
    let windows = [1, 2, 3].map(|seed| window(&small(), random_state(7, seed), 30));
    let expected =
        problem(&cpu(), &small(), &windows, &ALL_FUNCTIONALS[3..5]).differentiate(&guess()).unwrap();
    let state = tangentflow_solver::closure::backend::footprint(&engine, &small(), 2).unwrap().state_bytes;
    // All of the fields stay, some of them, and none.
    for states in [10_000, 80, 6] {
        let engine = Engine { memory: states * state, ..engine.clone() };
        let mut problem: ClosureProblem = problem(&engine, &small(), &windows, &ALL_FUNCTIONALS[3..5]);
        problem.solver.keep_targets(windows.iter().map(|window| window.reference.as_slice()));
        assert_same(&problem.differentiate(&guess()).unwrap(), &expected, 1e-9);
    }
}

#[gpu_test]
fn a_device_that_runs_out_of_memory_recomputes_more() {
    let engine = gpu(Precision::F64).unwrap();
    let windows = [1, 2].map(|seed| window(&small(), random_state(7, seed), 40));
    let derivatives = |largest_allocation: u64| {
        let engine =
            Engine { memory: 1 << 20, ..altered(&engine, |device| device.largest_tape = largest_allocation) };
        problem(&engine, &small(), &windows, &ALL_FUNCTIONALS[..2]).differentiate(&guess())
    };
    assert_eq!(derivatives(100_000).unwrap(), derivatives(u64::MAX).unwrap());
    assert!(derivatives(100).unwrap_err().to_string().contains("has no room"));
}

#[gpu_test]
fn a_submission_that_fails_in_silence_is_found_out() {
    for is_the_readback in [false, true] {
        let engine = crate::engines::open(tangentflow_solver::engine::Backend::Gpu, Precision::F64);
        let device = engine.gpu.as_ref().unwrap();
        let buffer = device.buffer_of("values", &[1.0, 2.0]).unwrap();
        (0..300).for_each(|_| device.submit(|_| {}).unwrap());
        assert_eq!((device.read(&buffer, 2), device.self_test()), (Ok(vec![1.0, 2.0]), Ok(None)));
        device.loses_submission.store(true, std::sync::atomic::Ordering::Relaxed);
        (0..2 * usize::from(!is_the_readback)).for_each(|_| device.submit(|_| {}).unwrap());
        assert!(device.read(&buffer, 2).unwrap_err().to_string().contains("dropped some of its work"));
        assert!(device.submit(|_| {}).is_err());
    }
}

#[gpu_test]
fn a_solver_counts_against_the_host_unless_its_card_has_memory_of_its_own() {
    let mut engine = crate::engines::open(tangentflow_solver::engine::Backend::Gpu, Precision::F64);
    for shares_host_memory in [true, false] {
        let device = std::sync::Arc::get_mut(engine.gpu.as_mut().unwrap()).unwrap();
        (device.is_software, device.shares_host_memory) = (false, shares_host_memory);
        assert_eq!(engine.require_memory(0, 1 << 60, "").is_err(), shares_host_memory);
    }
}
