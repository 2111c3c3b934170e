//! Where and how the solvers run.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::refuse;
use crate::gpu::{self, Adapter, Device};
use crate::limits::size_text;
use crate::spectral::instructions::InstructionSet;
use crate::team::{Team, sharers};
use crate::{Error, Monitor, Precision, Result, limits, memory, spectral};

/// Which processor runs the solvers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU if a short probe finds it faster for the problem, else the CPU.
    #[default]
    Auto,
    /// The CPU.
    Cpu,
    /// Any adapter, software ones included. Never falls back to the CPU backend.
    Gpu,
}

/// The GPU's Fourier transform.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Fft {
    /// The fused WGSL kernels, for grids of 2^a·3^b points.
    Wgsl,
    /// vkfft-rs, for any grid. Needs the cargo feature `vkfft`.
    Vkfft,
}

/// The choice of hardware. The default lets tangentflow choose everything.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Hardware {
    /// CPU or GPU.
    pub backend: Backend,
    /// An adapter's index, or part of its name.
    pub device: Option<String>,
    /// Default: f64 wherever the device has it.
    pub precision: Option<Precision>,
    /// CPU threads. Default: one for each core.
    pub threads: Option<usize>,
    /// Default: WGSL wherever it covers the grid.
    pub fft: Option<Fft>,
    /// Bytes for the states that the adjoint sweep stores, and for the target's fields on a GPU.
    /// Default: half of a card's memory; otherwise 2 GiB, or less on a small machine.
    pub memory: Option<u64>,
    /// Keeps a GPU's kernels within the limits that WebGPU promises on every device.
    pub is_portable: bool,
}

impl Hardware {
    /// The same choices on another `backend`.
    #[doc(hidden)]
    pub fn on(&self, backend: Backend) -> Self {
        Self { backend, ..self.clone() }
    }
}

/// What the choice of hardware needs to know about a problem.
#[derive(Clone, Debug, Default)]
pub struct Workload {
    /// Each spectral grid, with the key that sets it.
    pub grids: Vec<(&'static str, usize)>,
    pub may_gain_from_gpu: bool,
    /// This process's place among those on its machine, and their number.
    pub local_rank: (usize, usize),
    /// How many of those may run on its cores.
    pub sharers_of_cores: usize,
}

#[derive(Clone)]
pub struct Engine {
    pub gpu: Option<Arc<Device>>,
    pub precision: Precision,
    pub fft: Option<Fft>,
    pub memory: u64,
    /// Whether that is the usual share of a whole card.
    pub is_memory_the_cards: bool,
    pub pool: Arc<ThreadPool>,
}

const DEFAULT_MEMORY: u64 = 2 << 30;
/// What any job takes: the program itself, and the drawing of its report.
pub const BASE_MEMORY: u64 = 44 << 20;

impl Engine {
    /// `auto` takes the CPU unless only a GPU will do; the jobs probe whether one is faster.
    pub fn open(hardware: &Hardware, workload: &Workload, monitor: &dyn Monitor) -> Result<Self> {
        let adapter = choose_adapter(hardware, workload)?;
        let precision = match (hardware.precision, &adapter) {
            (Some(Precision::F64), Some(adapter)) if !adapter.f64 => refuse!(
                "{} has no f64; use --precision f32, --backend cpu, or another --device (see `tangentflow devices`)",
                adapter.name
            ),
            (None, Some(adapter)) if !adapter.f64 => {
                monitor.warn(&format!(
                    "{} has no f64, so this runs in f32; --backend cpu has f64",
                    adapter.name
                ));
                Precision::F32
            }
            (precision, _) => precision.unwrap_or(Precision::F64),
        };
        let sharers = workload.local_rank.1.max(1);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = hardware.threads.unwrap_or((cores / workload.sharers_of_cores.max(1)).max(1));
        if !(1..=limits::THREADS).contains(&threads) {
            refuse!("--threads must be between 1 and {}", limits::THREADS);
        }
        let pool = ThreadPoolBuilder::new().num_threads(threads).build().map_err(|error| {
            Error::Failed(format!("cannot start {threads} threads ({error}); lower --threads"))
        })?;
        // A thread's first allocation maps an arena, which `ulimit -v` must see before we measure.
        pool.broadcast(|_| drop(std::hint::black_box(Box::new(0_u8))));
        // The other half of a card is for the working fields, and for a desktop.
        let usual_memory = adapter.as_ref().and_then(|adapter| Some(adapter.memory? / 2));
        let gpu = adapter
            .map(|adapter| Device::open(&adapter, precision, hardware.is_portable).map(Arc::new))
            .transpose()?;
        if let Some(complaint) = gpu.as_ref().map(|device| device.self_test()).transpose()?.flatten() {
            monitor.warn(&complaint);
        }
        Ok(Self {
            gpu,
            is_memory_the_cards: hardware.memory.is_none() && usual_memory.is_some(),
            precision,
            fft: hardware.fft,
            memory: hardware
                .memory
                .or(usual_memory)
                .unwrap_or_else(|| DEFAULT_MEMORY.min(memory::available() / 4 / sharers as u64)),
            pool: Arc::new(pool),
        })
    }

    /// Divides a card's memory among the ranks that use that very card, which a rank that sees only its own cannot tell.
    pub fn shared_with(self, team: &dyn Team) -> Result<Self> {
        let sharers = sharers(team, self.gpu.as_ref().map(|device| device.card.clone()))?;
        Ok(if self.is_memory_the_cards {
            Self { memory: self.memory / sharers as u64, ..self }
        } else {
            self
        })
    }

    /// The host, in the same precision.
    pub fn on_cpu(&self) -> Self {
        Self { gpu: None, fft: None, is_memory_the_cards: false, ..self.clone() }
    }

    /// The same hardware in f32.
    pub fn in_single_precision(&self) -> Self {
        let gpu = self.gpu.as_ref().map(|device| Arc::new(device.in_single_precision()));
        Self { gpu, precision: Precision::F32, ..self.clone() }
    }

    pub fn backend_name(&self) -> &'static str {
        if self.gpu.is_some() { "gpu" } else { "cpu" }
    }

    pub fn is_hardware_gpu(&self) -> bool {
        self.gpu.as_ref().is_some_and(|device| !device.is_software)
    }

    pub fn device_name(&self) -> String {
        self.name_with(spectral::instruction_set())
    }

    /// The device's part in the cache's keys.
    pub fn cached_name(&self) -> String {
        self.name_with(spectral::instructions::cached_instruction_set())
    }

    fn name_with(&self, instructions: InstructionSet) -> String {
        self.gpu.as_ref().map_or_else(|| format!("CPU ({instructions})"), |device| device.name.clone())
    }

    pub fn fft_for(&self, grid: usize) -> Fft {
        self.fft.unwrap_or(if spectral::is_supported(grid) { Fft::Wgsl } else { Fft::Vkfft })
    }

    /// Refuses a job whose `host` and `solver` bytes cannot fit. On a card with memory of its own, the solver makes
    /// do with what it can allocate.
    pub fn require_memory(&self, host: u64, solver: u64, cure: &str) -> Result<()> {
        let in_host_memory = self.gpu.as_ref().is_none_or(|device| device.shares_host_memory);
        let (needed, available) =
            (host.saturating_add(if in_host_memory { solver } else { 0 }), memory::available());
        if needed > available {
            refuse!(
                "this needs about {} of memory and {} is available; {cure}",
                size_text(needed),
                size_text(available)
            );
        }
        Ok(())
    }
}

fn choose_adapter(hardware: &Hardware, workload: &Workload) -> Result<Option<Adapter>> {
    if hardware.fft == Some(Fft::Vkfft) && !cfg!(feature = "vkfft") {
        refuse!("this build has no vkfft; install with `--features vkfft`, or drop --fft vkfft");
    }
    let may_use_vkfft =
        cfg!(feature = "vkfft") && hardware.backend != Backend::Cpu && hardware.fft != Some(Fft::Wgsl);
    let unsupported = workload.grids.iter().find(|(_, grid)| !spectral::is_supported(*grid));
    if let Some((key, grid)) = unsupported.filter(|_| !may_use_vkfft) {
        let [below, above] = spectral::nearest_supported(*grid);
        refuse!(
            "{key} = {grid} is not of the form 2^a·3^b; use {below} or {above}, or run with --backend gpu --fft vkfft in a build with the `vkfft` feature"
        );
    }
    let asks_for_gpu = hardware.device.is_some() || hardware.fft == Some(Fft::Vkfft);
    let rank = workload.local_rank.0;
    match hardware.backend {
        Backend::Cpu if asks_for_gpu => {
            refuse!("--device and --fft vkfft are for the GPU; drop them, or use --backend gpu")
        }
        Backend::Cpu => Ok(None),
        Backend::Auto if !asks_for_gpu && unsupported.is_none() => Ok(None),
        _ => gpu::choose(hardware.device.as_deref(), rank).map(Some),
    }
}
