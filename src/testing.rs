//! What the unit tests share.

use std::sync::OnceLock;

use proptest::test_runner::{Config, RngSeed};

use crate::engine::{Engine, Workload};
use crate::{Backend, Hardware, Precision, Silent};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2024), failure_persistence: None, ..Config::default() }
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance * expected.abs(),
        "{found} is not within {tolerance} of {expected}"
    );
}

/// Compares in the largest entry's magnitude.
#[track_caller]
pub fn assert_all_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let allowed = tolerance * crate::numeric::largest_magnitude(expected);
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() <= allowed,
            "entry {index}: {found} is not within {allowed} of {expected}"
        );
    }
}

pub fn open(backend: Backend, precision: Precision) -> Engine {
    let hardware = Hardware { backend, precision: Some(precision), ..Hardware::default() };
    Engine::open(&hardware, &Workload::default(), &Silent)
        .expect("the GPU tests need an adapter; TANGENTFLOW_SKIP_GPU_TESTS=1 waives them")
}

pub fn cpu() -> Engine {
    open(Backend::Cpu, Precision::F64)
}

pub fn is_gpu_waived() -> bool {
    std::env::var_os("TANGENTFLOW_SKIP_GPU_TESTS").is_some()
}

/// One device for each precision, shared so that each shader compiles once.
pub fn gpu(precision: Precision) -> Option<Engine> {
    static ENGINES: [OnceLock<Engine>; 2] = [OnceLock::new(), OnceLock::new()];
    (!is_gpu_waived())
        .then(|| ENGINES[precision as usize].get_or_init(|| open(Backend::Gpu, precision)).clone())
}

/// Both backends, in f64.
pub fn engines() -> Vec<Engine> {
    std::iter::once(cpu()).chain(gpu(Precision::F64)).collect()
}

/// The shader becomes Metal's and Direct3D's source.
pub fn assert_portable(shader: &crate::gpu::Shader) {
    use naga::back::{hlsl, msl};

    let (module, usage) = crate::gpu::parse(&shader.name, &shader.source(Precision::F32).unwrap()).unwrap();
    // naga writes an alias of an array as a second type, which SPIR-V and Metal do not convert to the first.
    let mut arrays = std::collections::HashSet::new();
    for (_, declared) in module.types.iter() {
        if let naga::TypeInner::Array { base, size, .. } = declared.inner {
            let is_new = arrays.insert((&module.types[base].inner, size));
            assert!(is_new, "{} has two types for {declared:?}", shader.name);
        }
    }
    let options = msl::Options { lang_version: (2, 1), ..Default::default() };
    let (metal, outcome) = msl::write_string(&module, &usage, &options, &Default::default()).unwrap();
    assert!(outcome.entry_point_names[0].is_ok() && metal.contains("kernel void"), "{}", shader.name);
    let options = hlsl::Options { immediates_target: Some(Default::default()), ..Default::default() };
    let mut direct3d = String::new();
    let outcome =
        hlsl::Writer::new(&mut direct3d, &options, &Default::default()).write(&module, &usage, None);
    assert!(
        outcome.unwrap().entry_point_names[0].is_ok() && direct3d.contains("[numthreads("),
        "{}",
        shader.name
    );
}
