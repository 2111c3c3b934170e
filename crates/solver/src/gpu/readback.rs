//! Results on their way back from the device.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use wgpu::{Buffer, BufferAsyncError, BufferUsages, CommandEncoder, PollType};

use super::{Device, tally};
use crate::{Precision, Result};

type Arrival = Arc<OnceLock<std::result::Result<(), BufferAsyncError>>>;

/// A queue of copies, which arrive in order while the device works on. Each has the count that it should end in.
#[derive(Default)]
pub struct Readbacks(VecDeque<(Buffer, Arrival, u32)>);

impl Readbacks {
    /// Submits what `record` encodes, followed by a copy of the first `reals` of `source`.
    pub fn submit(
        &mut self,
        device: &Device,
        source: &Buffer,
        reals: usize,
        record: impl FnOnce(&mut CommandEncoder),
    ) -> Result<()> {
        if reals == 0 {
            return device.submit(record);
        }
        self.submit_bytes(device, source, device.bytes(reals), record)
    }

    fn submit_bytes(
        &mut self,
        device: &Device,
        source: &Buffer,
        size: u64,
        record: impl FnOnce(&mut CommandEncoder),
    ) -> Result<()> {
        let staging = device.allocate(
            "readback",
            size + tally::BYTES,
            BufferUsages::MAP_READ | BufferUsages::COPY_DST,
        )?;
        let with_copy = |encoder: &mut CommandEncoder| {
            record(encoder);
            encoder.copy_buffer_to_buffer(source, 0, &staging, 0, size);
        };
        let count = device.submit_counted(with_copy, Some(&staging))?;
        let arrival = Arrival::default();
        let signal = arrival.clone();
        staging.map_async(wgpu::MapMode::Read, .., move |outcome| drop(signal.set(outcome)));
        self.0.push_back((staging, arrival, count));
        Ok(())
    }

    /// The values that have arrived, or with `wait` all of them.
    pub fn take(&mut self, device: &Device, wait: bool) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        self.receive(device, wait, |bytes| match device.precision {
            Precision::F64 => {
                values.extend(bytes.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes)))
            }
            Precision::F32 => {
                values.extend(bytes.as_chunks().0.iter().map(|&bytes| f64::from(f32::from_ne_bytes(bytes))))
            }
        })?;
        Ok(values)
    }

    fn receive(&mut self, device: &Device, wait: bool, mut receive: impl FnMut(&[u8])) -> Result<()> {
        device.poll(if wait { PollType::wait_indefinitely() } else { PollType::Poll })?;
        while let Some((staging, arrival, count)) =
            self.0.front().filter(|(_, arrival, _)| wait || arrival.get().is_some())
        {
            // Another thread's poll may still be delivering the callback.
            arrival.wait().as_ref().map_err(|error| device.failure(error))?;
            let bytes = staging.get_mapped_range(..).map_err(|error| device.failure(error))?;
            let Some(values) = bytes.strip_suffix(&count.to_ne_bytes()) else {
                return Err(device.condemn("it dropped some of its work without reporting an error"));
            };
            receive(values);
            drop(bytes);
            self.0.pop_front();
        }
        Ok(())
    }
}

impl Device {
    /// Waits for the device, and returns the first `reals` of `source`.
    pub fn read(&self, source: &Buffer, reals: usize) -> Result<Vec<f64>> {
        let mut readbacks = Readbacks::default();
        readbacks.submit(self, source, reals, |_| {})?;
        readbacks.take(self, true)
    }

    pub(super) fn read_bytes(&self, source: &Buffer) -> Result<Vec<u8>> {
        let (mut readbacks, mut all) = (Readbacks::default(), Vec::new());
        readbacks.submit_bytes(self, source, source.size(), |_| {})?;
        readbacks.receive(self, true, |bytes| all.extend_from_slice(bytes)).map(|()| all)
    }
}
