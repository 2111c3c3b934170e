//! The GPU kernels of a configuration, for a vendor's compiler or profiler.

use std::path::Path;
use std::sync::Arc;

use serde::Serialize;

use super::context::Context;
use super::directory::{Directory, Files, IfExists};
use super::hardware::open_engine;
use super::plain_text::write_facts;
use super::summary::Provenance;
use super::{closure, heat};
use crate::config::{Config, ProblemConfig};
use crate::gpu::{Shader, Translation};
use crate::io::atomic;
use crate::{Alone, Backend, Result};

/// How one kernel is launched.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Launch {
    /// The solver, and then the kernel. Also the name of its files.
    pub name: String,
    /// For one flow.
    pub workgroups: usize,
    /// In a workgroup.
    pub threads: u32,
    /// Of workgroup memory.
    pub workgroup_bytes: u32,
}

/// The outcome of [`kernels`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Kernels {
    /// The device that they were planned for.
    #[serde(flatten)]
    pub provenance: Provenance,
    /// Those of the LES and then of the DNS, or that of the rod.
    pub kernels: Vec<Launch>,
}

/// Lists the kernels that a GPU would run, and with `out` writes each as WGSL and as SPIR-V. They are
/// planned for the context's adapter, or for one like it with `workgroup_memory` bytes.
pub fn kernels(
    config: &Config,
    workgroup_memory: Option<u64>,
    out: Option<&Path>,
    if_exists: IfExists,
    context: &Context,
) -> Result<Kernels> {
    let hardware = context.hardware.on(Backend::Gpu);
    let mut engine = open_engine(config, &Context { hardware, team: &Alone, ..context.clone() })?;
    if let Some((device, bytes)) = engine.gpu.as_mut().and_then(Arc::get_mut).zip(workgroup_memory) {
        device.limits.max_compute_workgroup_storage_size = bytes.try_into().unwrap_or(u32::MAX);
    }
    let shaders: Vec<(&str, Shader)> = match &config.problem {
        ProblemConfig::Heat(heat) => heat::shaders(heat),
        ProblemConfig::Closure(closure) => closure::shaders(closure, &config.optimizer, &engine)?,
    };
    let files = Files { outputs: &[], inputs: config.inputs() };
    let directory = out.map(|out| Directory::claim(out, if_exists, files, context.monitor)).transpose()?;
    directory.iter().try_for_each(Directory::clear)?;
    let launch = |(solver, shader): &(&str, Shader)| {
        let name = format!("{solver}_{}", shader.label());
        let Translation { wgsl, spirv, threads, workgroup_bytes } =
            Translation::of(shader, engine.precision)?;
        if let Some(directory) = &directory {
            atomic::write(&directory.output(&format!("{name}.wgsl"))?, wgsl)?;
            atomic::write(&directory.output(&format!("{name}.spv"))?, bytemuck::cast_slice(&spirv))?;
        }
        Ok(Launch { name, workgroups: shader.groups.iter().product(), threads, workgroup_bytes })
    };
    Ok(Kernels {
        provenance: Provenance::new(config, &engine),
        kernels: shaders.iter().map(launch).collect::<Result<_>>()?,
    })
}

impl std::fmt::Display for Kernels {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let fact = |Launch { name, workgroups, threads, workgroup_bytes }: &Launch| {
            (
                name.clone(),
                format!("{workgroups} workgroups of {threads} threads and {workgroup_bytes} bytes"),
            )
        };
        write_facts(
            formatter,
            std::iter::once(self.provenance.fact()).chain(self.kernels.iter().map(fact)).collect(),
        )
    }
}
