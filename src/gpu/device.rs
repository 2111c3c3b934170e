//! An open device: buffers of reals, submissions, and faults turned into errors.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use wgpu::{
    BindGroupLayout, Buffer, BufferUsages, CommandEncoder, ComputePipeline, Features, PollType,
    SubmissionIndex,
};

use super::Adapter;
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
    pub precision: Precision,
    pub limits: wgpu::Limits,
    pub handle: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// By source text.
    pub(super) pipelines: Mutex<HashMap<String, Arc<Pipeline>>>,
    in_flight: Mutex<VecDeque<SubmissionIndex>>,
    fault: Arc<OnceLock<String>>,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Device {
    pub fn open(adapter: &Adapter, precision: Precision) -> Result<Self> {
        let limits = adapter.handle.limits();
        let wide = if precision == Precision::F64 { Features::SHADER_F64 } else { Features::empty() };
        let descriptor = wgpu::DeviceDescriptor {
            required_features: Features::IMMEDIATES | wide,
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
            precision,
            limits,
            handle,
            queue,
            pipelines: Mutex::default(),
            in_flight: Mutex::default(),
            fault,
        })
    }

    /// Fails if the device has reported any error.
    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(self.failure(fault)))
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
        let size = self.bytes(reals).max(64);
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        let scope = self.handle.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let buffer = self.handle.create_buffer(&wgpu::BufferDescriptor {
            label: Some(label),
            size,
            usage,
            mapped_at_creation: false,
        });
        if pollster::block_on(scope.pop()).is_some() {
            let message = format!(
                "{} has no room for another {} ({label}); lower --memory, or use --precision f32",
                self.name,
                size_text(size)
            );
            return Err(Error::Failed(message));
        }
        self.check().map(|()| buffer)
    }

    pub fn buffer_of(&self, label: &str, values: &[f64]) -> Result<Buffer> {
        let buffer = self.buffer(label, values.len())?;
        self.write(&buffer, values.iter().copied());
        Ok(buffer)
    }

    /// Fills the start of `buffer`, before the next submission runs.
    pub fn write(&self, buffer: &Buffer, values: impl Iterator<Item = f64>) {
        match self.precision {
            Precision::F64 => {
                self.queue.write_buffer(buffer, 0, bytemuck::cast_slice(&values.collect::<Vec<f64>>()))
            }
            Precision::F32 => self.queue.write_buffer(
                buffer,
                0,
                bytemuck::cast_slice(&values.map(|value| value as f32).collect::<Vec<f32>>()),
            ),
        }
    }

    /// Submits what `record` encodes, then waits until few enough submissions are queued.
    pub fn submit(&self, record: impl FnOnce(&mut CommandEncoder)) -> Result<()> {
        self.check()?;
        let mut encoder = self.handle.create_command_encoder(&Default::default());
        record(&mut encoder);
        let mut in_flight = lock(&self.in_flight);
        in_flight.extend(self.queue.submit([encoder.finish()]));
        self.check()?;
        if in_flight.len() > IN_FLIGHT {
            self.poll(PollType::Wait { submission_index: in_flight.pop_front(), timeout: None })?;
        }
        Ok(())
    }

    pub(super) fn poll(&self, how: PollType) -> Result<()> {
        // wgpu panics when it polls a lost device.
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| self.handle.poll(how)));
        outcome.map_err(|_| self.failure("the device was lost"))?.map_err(|error| self.failure(error))?;
        self.check()
    }
}
