//! The engines that the tests run on.

use tangentflow_core::{Precision, Silent};
use tangentflow_solver::engine::{Backend, Engine, Hardware, Workload};

pub fn open(backend: Backend, precision: Precision) -> Engine {
    let mut hardware = Hardware::default().on(backend);
    hardware.precision = Some(precision);
    Engine::open(&hardware, &Workload::default(), &Silent)
        .expect("the GPU tests need an adapter; TANGENTFLOW_SKIP_GPU_TESTS=1 waives them")
}

pub fn cpu() -> Engine {
    open(Backend::Cpu, Precision::F64)
}

fn is_gpu_waived() -> bool {
    std::env::var_os("TANGENTFLOW_SKIP_GPU_TESTS").is_some()
}

/// A device of the test's own. Lavapipe compiles on a device's one queue, so tests that shared one would take turns.
pub fn gpu(precision: Precision) -> Option<Engine> {
    (!is_gpu_waived()).then(|| open(Backend::Gpu, precision))
}

/// Both backends, in f64.
pub fn engines() -> Vec<Engine> {
    std::iter::once(cpu()).chain(gpu(Precision::F64)).collect()
}
