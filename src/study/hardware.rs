//! Chooses the hardware for a job. `auto` times the problem's solvers on both backends.

use serde::{Deserialize, Serialize};

use super::cache::{self, Entry};
use super::context::Context;
use super::timing::Probe;
use super::{closure, heat};
use crate::config::{Config, ProblemConfig};
use crate::engine::{Engine, Workload};
use crate::error::refuse;
use crate::io::store;
use crate::team::{from_leader, sharers_of_cores};
use crate::{Adapter, Backend, Error, Fft, Hardware, Precision, Result, Silent, gpu, spectral};

/// From this gain on, f32 is worth a word.
const WORTHWHILE: f64 = 3.0;

/// The seconds of a step, for each probe.
#[derive(Serialize, Deserialize)]
struct Measured {
    cpu: Vec<f64>,
    gpu: Vec<f64>,
    /// On the GPU in f32, if the job is in f64.
    single: Option<Vec<f64>>,
}

pub fn open_engine(config: &Config, context: &Context) -> Result<Engine> {
    reopen_engine(config, context, None)
}

/// `had_gpu` is the choice of the run that is being resumed, which `auto` keeps.
pub fn reopen_engine(config: &Config, context: &Context, had_gpu: Option<bool>) -> Result<Engine> {
    config.warnings.iter().for_each(|warning| context.monitor.warn(warning));
    let mut workload = match &config.problem {
        ProblemConfig::Heat(heat) => heat::workload(heat),
        ProblemConfig::Closure(closure) => closure::workload(closure, context.team.size()),
    };
    (workload.local_rank, workload.sharers_of_cores) =
        (context.team.local_rank(), sharers_of_cores(context.team)?);
    let hardware = &context.hardware;
    let is_free = hardware.backend == Backend::Auto
        && hardware.device.is_none()
        && hardware.fft != Some(Fft::Vkfft)
        && workload.grids.iter().all(|(_, grid)| spectral::is_supported(*grid));
    if hardware.backend != Backend::Cpu {
        gpu::unseen_gpu().iter().for_each(|warning| context.monitor.warn(warning));
    }
    let wants_gpu = from_leader(context.team, || match had_gpu {
        _ if !is_free => Ok(false),
        Some(had_gpu) => Ok(had_gpu),
        None => is_gpu_faster(config, &workload, context),
    })?;
    let open = |backend: Backend| Engine::open(&hardware.on(backend), &workload, context.monitor);
    let engine = match is_free && wants_gpu {
        true => hardware_adapter(hardware, &workload).and_then(|_| open(Backend::Gpu)).or_else(|error| {
            context.monitor.warn(&format!("using the CPU in place of the GPU: {error}"));
            open(Backend::Cpu)
        }),
        false => open(hardware.backend),
    }?
    .shared_with(context.team)?;
    // Ranks with different tolerances would take different turns, and wait for each other for ever.
    let leaders = from_leader(context.team, || Ok(engine.precision))?;
    if leaders != engine.precision {
        refuse!(
            "this rank computes in {} but rank 0 in {leaders}; give every rank the same --precision",
            engine.precision
        );
    }
    context.monitor.note(&format!("running on {} in {}", engine.device_name(), engine.precision));
    Ok(engine)
}

fn hardware_adapter(hardware: &Hardware, workload: &Workload) -> Result<Adapter> {
    match gpu::choose(None, workload.local_rank.0) {
        Ok(adapter)
            if !adapter.is_software && (adapter.f64 || hardware.precision != Some(Precision::F64)) =>
        {
            Ok(adapter)
        }
        _ => refuse!("there is no hardware GPU with this precision"),
    }
}

fn is_gpu_faster(config: &Config, workload: &Workload, context: &Context) -> Result<bool> {
    let adapter =
        workload.may_gain_from_gpu.then(|| hardware_adapter(&context.hardware, workload).ok()).flatten();
    let Some(adapter) = adapter else { return Ok(false) };
    let probes = match &config.problem {
        ProblemConfig::Heat(heat) => heat::probes(heat, context.monitor),
        ProblemConfig::Closure(closure) => {
            closure::probes(closure, &config.optimizer, context.team.size(), context.monitor)
        }
    };
    let measured = match measure(&probes, &adapter, workload, context) {
        Ok(measured) => measured,
        Err(Error::Interrupted) => return Err(Error::Interrupted),
        Err(error) => {
            context
                .monitor
                .note(&format!("using the CPU, since {} cannot do this job: {error}", adapter.name));
            return Ok(false);
        }
    };
    let total = |seconds: &[f64]| {
        probes.iter().zip(seconds).map(|(probe, seconds)| probe.steps as f64 * seconds).sum::<f64>()
    };
    let (cpu, gpu) = (total(&measured.cpu), total(&measured.gpu));
    context.monitor.note(&format!(
        "in a short probe, {} was {:.2} times as fast as the CPU",
        adapter.name,
        cpu / gpu
    ));
    if let Some(gain) =
        measured.single.map(|single| gpu.min(cpu) / total(&single)).filter(|&gain| gain >= WORTHWHILE)
    {
        context.monitor.note(&format!(
            "with --precision f32, {} would do this job about {gain:.0} times as fast",
            adapter.name
        ));
    }
    Ok(gpu < cpu)
}

fn measure(probes: &[Probe], adapter: &Adapter, workload: &Workload, context: &Context) -> Result<Measured> {
    let hardware = &context.hardware;
    let open = |backend: Backend, precision: Option<Precision>| {
        let mut hardware = hardware.on(backend);
        hardware.precision = precision;
        Engine::open(&hardware, workload, &Silent)
    };
    let cpu = open(Backend::Cpu, hardware.precision)?;
    let machine = (
        sysinfo::System::host_name(),
        cpu.device_name(),
        cpu.pool.current_num_threads(),
        &adapter.name,
        adapter.handle.get_info().driver_info,
    );
    let limits = format!("{:?}", adapter.handle.limits());
    let shapes: Vec<&str> = probes.iter().map(|probe| probe.shape.as_str()).collect();
    let key = store::fingerprint(&(
        env!("CARGO_PKG_VERSION"),
        machine,
        limits,
        adapter.f64,
        hardware.precision,
        hardware.is_portable,
        shapes,
    ))?;
    let path = Entry::Probe.path(context, &key);
    if let Ok(Some(measured)) = cache::load::<Measured, Measured>(&path) {
        return Ok(measured);
    }
    let time = |engine: Engine| {
        probes.iter().map(|probe| (probe.step_seconds)(&engine)).collect::<Result<Vec<f64>>>()
    };
    let is_double = adapter.f64 && hardware.precision != Some(Precision::F32);
    let measured = Measured {
        gpu: time(open(Backend::Gpu, hardware.precision)?)?,
        single: is_double.then(|| open(Backend::Gpu, Some(Precision::F32)).and_then(time)).transpose()?,
        cpu: time(cpu)?,
    };
    // Without a cache, the next job probes again.
    cache::save(&path, &measured).ok();
    Ok(measured)
}
