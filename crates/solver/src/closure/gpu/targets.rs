//! The target's fields, kept on the device between solves.

use super::workspace::reals;
use crate::Result;
use crate::closure::stepper::Member;
use crate::gpu::{Device, PagedBuffer};
use crate::spectral::Spectrum;

pub struct Targets {
    /// Each item holds every window's field at one time.
    pub buffer: PagedBuffer,
    /// The first so many fields of each window are here. Later ones are uploaded as they are needed.
    pub fields: usize,
    /// The address of each window's fields, which the solver borrows for as long as it has these.
    addresses: Vec<usize>,
}

impl Targets {
    /// How many fields of each of so many `windows` fit in `bytes`, and the bytes that they take. A field has so many `entries`.
    pub fn fitting(
        device: &Device,
        entries: usize,
        windows: usize,
        fields: usize,
        bytes: u64,
    ) -> (usize, u64) {
        let item = windows * 2 * entries;
        let fits = item > 0 && item <= device.longest_buffer();
        let count = if fits { fields.min((bytes / device.bytes(item)) as usize) } else { 0 };
        (count, device.bytes(count * item))
    }

    pub fn upload(device: &Device, windows: &[&[Spectrum]], fields: usize) -> Result<Self> {
        let state = 2 * windows[0][0].entries().count();
        let buffer = PagedBuffer::new(device, "targets", fields, windows.len() * state, 0)?;
        device.require_headroom(windows.len() * state)?;
        for field in 0..fields {
            buffer.write(device, field, windows.iter().flat_map(|window| reals(&window[field])));
            device.submit(|_| {})?;
        }
        Ok(Self { buffer, fields, addresses: windows.iter().map(|window| window.as_ptr().addr()).collect() })
    }

    pub fn windows(&self) -> usize {
        self.addresses.len()
    }

    /// The window that each member follows, if all of them are here.
    pub fn windows_of(&self, members: &[Member]) -> Option<Vec<usize>> {
        let window = |member: &Member| {
            self.addresses.iter().position(|&address| address == member.reference.states.as_ptr().addr())
        };
        members.iter().map(window).collect()
    }
}
