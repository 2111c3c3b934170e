//! An open device: buffers of reals, submissions, and faults turned into errors.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use wgpu::{
    BindGroupLayout, Buffer, BufferUsages, CommandEncoder, ComputePipeline, Features, PollType,
    SubmissionIndex,
};

use super::Adapter;
use super::profile::Profile;
use super::tally::Tally;
use crate::error::refuse;
use crate::limits::size_text;
use crate::{Error, Precision, Result};

/// Submissions that may be queued at once: enough to keep the GPU busy while the next is encoded.
const IN_FLIGHT: usize = 2;

/// A compiled shader.
pub(super) struct Pipeline {
    pub handle: ComputePipeline,
    pub layout: BindGroupLayout,
    /// The buffers that it uses.
    pub names: Vec<(u32, String)>,
}

pub struct Device {
    pub name: String,
    pub is_software: bool,
    /// Whether its buffers take the host's memory, as on Apple's and integrated GPUs.
    pub shares_host_memory: bool,
    /// What tells it from the other cards of its machine.
    pub card: String,
    pub precision: Precision,
    pub limits: wgpu::Limits,
    pub handle: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// By source text.
    pub(super) pipelines: Mutex<HashMap<String, Arc<Pipeline>>>,
    pub(super) profile: Mutex<Option<Profile>>,
    in_flight: Mutex<VecDeque<SubmissionIndex>>,
    is_short: AtomicBool,
    /// Lets a test meet a full device.
    pub largest_tape: u64,
    /// Lets a test meet a submission that fails without a word.
    pub loses_submission: AtomicBool,
    tally: Arc<Mutex<Tally>>,
    fault: Arc<OnceLock<String>>,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Device {
    /// With `is_portable`, within the limits that WebGPU promises on every device.
    pub fn open(adapter: &Adapter, precision: Precision, is_portable: bool) -> Result<Self> {
        let mut limits = adapter.handle.limits();
        if is_portable {
            limits = wgpu::Limits { max_immediate_size: 64, ..wgpu::Limits::defaults() }
                .or_worse_values_from(&limits);
        }
        let mut optional = Features::TIMESTAMP_QUERY;
        optional
            .set(Features::PASSTHROUGH_SHADERS, adapter.handle.get_info().backend == wgpu::Backend::Vulkan);
        let wide = if precision == Precision::F64 { Features::SHADER_F64 } else { Features::empty() };
        let descriptor = wgpu::DeviceDescriptor {
            required_features: Features::IMMEDIATES | wide | (optional & adapter.handle.features()),
            required_limits: limits.clone(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (handle, queue) =
            pollster::block_on(adapter.handle.request_device(&descriptor)).map_err(|error| {
                Error::Failed(format!(
                    "cannot open {} ({error}); choose another --device, or use --backend cpu",
                    adapter.name
                ))
            })?;
        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (fault.clone(), fault.clone());
        handle.on_uncaptured_error(Arc::new(move |error| drop(on_error.set(error.to_string()))));
        handle.set_device_lost_callback(move |reason, message| {
            drop(on_loss.set(format!("the device was lost ({reason:?}) {message}")))
        });
        let (name, is_software) = (adapter.name.clone(), adapter.is_software);
        Ok(Self {
            name,
            is_software,
            shares_host_memory: adapter.handle.get_info().device_type != wgpu::DeviceType::DiscreteGpu,
            card: adapter.card.clone(),
            loses_submission: AtomicBool::new(false),
            tally: Arc::new(Tally::new(&handle, &queue).into()),
            precision,
            limits,
            handle,
            queue,
            pipelines: Mutex::default(),
            profile: Mutex::default(),
            in_flight: Mutex::default(),
            is_short: AtomicBool::new(false),
            largest_tape: u64::MAX,
            fault,
        })
    }

    /// The same device and queue, for kernels in f32.
    pub fn in_single_precision(&self) -> Self {
        Self {
            name: self.name.clone(),
            card: self.card.clone(),
            loses_submission: AtomicBool::new(false),
            tally: self.tally.clone(),
            precision: Precision::F32,
            limits: self.limits.clone(),
            handle: self.handle.clone(),
            queue: self.queue.clone(),
            pipelines: Mutex::default(),
            profile: Mutex::default(),
            in_flight: Mutex::default(),
            is_short: AtomicBool::new(false),
            fault: self.fault.clone(),
            ..*self
        }
    }

    /// Fails if the device has reported any error.
    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(self.failure(fault)))
    }

    /// A failure that the driver did not report. Nothing on the device can be trusted afterwards.
    pub(super) fn condemn(&self, cause: &str) -> Error {
        self.failure(self.fault.get_or_init(|| cause.into()))
    }

    pub(super) fn failure(&self, cause: impl std::fmt::Display) -> Error {
        let cause = self.fault.get().cloned().unwrap_or_else(|| cause.to_string());
        Error::Failed(format!(
            "{} failed: {}; a run continues from its last saved state with --resume, if need be with --backend cpu",
            self.name,
            cause.trim()
        ))
    }

    /// The most reals that one buffer can hold and bind. Kernels index with 32 bits.
    pub fn longest_buffer(&self) -> usize {
        self.limits.max_storage_buffer_binding_size.min(self.limits.max_buffer_size).min(u64::from(u32::MAX))
            as usize
            / self.precision.bytes()
    }

    pub fn bytes(&self, reals: usize) -> u64 {
        (reals * self.precision.bytes()) as u64
    }

    /// Refuses a problem that needs `reals` in one buffer, if they do not fit.
    pub fn require_buffer(&self, reals: usize) -> Result<()> {
        if reals > self.longest_buffer() {
            refuse!(
                "this problem needs a buffer of {} and {} allows {}; use --precision f32, a smaller grid, or --backend cpu",
                size_text(self.bytes(reals)),
                self.name,
                size_text(self.bytes(self.longest_buffer()))
            );
        }
        Ok(())
    }

    /// A storage buffer of zeros.
    pub fn buffer(&self, label: &str, reals: usize) -> Result<Buffer> {
        self.require_buffer(reals)?;
        // An unused binding must still hold one element of any type.
        self.allocate(
            label,
            self.bytes(reals).max(64),
            BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST,
        )
    }

    pub(super) fn allocate(&self, label: &str, size: u64, usage: BufferUsages) -> Result<Buffer> {
        let scope = self.handle.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let buffer = self.handle.create_buffer(&wgpu::BufferDescriptor {
            label: Some(label),
            size,
            usage,
            mapped_at_creation: false,
        });
        let is_full = pollster::block_on(scope.pop()).is_some();
        let is_full = is_full || (label == "tape" && size > self.largest_tape);
        if is_full {
            let message = format!(
                "{} has no room for another {} ({label}); lower --memory, or use --precision f32",
                self.name,
                size_text(size)
            );
            self.is_short.store(true, Ordering::Relaxed);
            return Err(Error::Failed(message));
        }
        self.check().map(|()| buffer)
    }

    /// Fails now, while that can be mended, if transfers of this many `reals` would find no room later.
    pub fn require_headroom(&self, reals: usize) -> Result<()> {
        let size = self.bytes(reals.min(self.longest_buffer())).max(4 << 20).min(self.limits.max_buffer_size);
        let spare = (0..=IN_FLIGHT)
            .map(|_| self.allocate("transfers", size, BufferUsages::MAP_WRITE | BufferUsages::COPY_SRC));
        spare.collect::<Result<Vec<Buffer>>>().map(drop)
    }

    /// Whether an allocation has failed since the last call.
    pub fn was_short(&self) -> bool {
        self.is_short.swap(false, Ordering::Relaxed)
    }

    /// Waits for the device, which frees the buffers that have been dropped.
    pub fn settle(&self) -> Result<()> {
        self.submit(|_| {})?;
        self.poll(PollType::wait_indefinitely())
    }

    pub fn buffer_of(&self, label: &str, values: &[f64]) -> Result<Buffer> {
        let buffer = self.buffer(label, values.len())?;
        self.write(&buffer, values.iter().copied());
        Ok(buffer)
    }

    /// Fills the start of `buffer`, before the next submission runs.
    pub fn write(&self, buffer: &Buffer, values: impl Iterator<Item = f64>) {
        self.write_at(buffer, 0, values);
    }

    /// The same, from real number `first` on.
    pub fn write_at(&self, buffer: &Buffer, first: usize, values: impl Iterator<Item = f64>) {
        let write = |bytes: &[u8]| self.queue.write_buffer(buffer, self.bytes(first), bytes);
        match self.precision {
            Precision::F64 => write(bytemuck::cast_slice(&values.collect::<Vec<f64>>())),
            Precision::F32 => {
                write(bytemuck::cast_slice(&values.map(|value| value as f32).collect::<Vec<f32>>()))
            }
        }
    }

    /// Submits what `record` encodes, then waits until few enough submissions are queued.
    pub fn submit(&self, record: impl FnOnce(&mut CommandEncoder)) -> Result<()> {
        self.submit_counted(record, None).map(drop)
    }

    /// The same, with the device's count of the submissions at the end of any `staging` buffer. Returns what that should be.
    pub(super) fn submit_counted(
        &self,
        record: impl FnOnce(&mut CommandEncoder),
        staging: Option<&Buffer>,
    ) -> Result<u32> {
        self.check()?;
        let mut encoder = self.handle.create_command_encoder(&Default::default());
        record(&mut encoder);
        // The counts must be in the order of the queue.
        let (mut in_flight, mut tally) = (lock(&self.in_flight), lock(&self.tally));
        let count = tally.advance(&mut encoder, staging);
        let commands = (!self.loses_submission.swap(false, Ordering::Relaxed)).then(|| encoder.finish());
        in_flight.extend(self.queue.submit(commands));
        drop(tally);
        self.check()?;
        if in_flight.len() > IN_FLIGHT {
            self.poll(PollType::Wait { submission_index: in_flight.pop_front(), timeout: None })?;
        }
        Ok(count)
    }

    pub(super) fn poll(&self, how: PollType) -> Result<()> {
        // wgpu panics when it polls a lost device.
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| self.handle.poll(how)));
        outcome.map_err(|_| self.failure("the device was lost"))?.map_err(|error| self.failure(error))?;
        self.check()
    }
}
