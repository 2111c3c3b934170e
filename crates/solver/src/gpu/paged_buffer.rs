//! A list of equal items, split over as many buffers as the device's limits require.

use wgpu::Buffer;

use super::Device;
use crate::Result;

pub struct PagedBuffer {
    pub pages: Vec<Buffer>,
    per_page: usize,
    item: usize,
}

impl PagedBuffer {
    /// Room for `count` items of `item` reals, with `spare` more reals at the end of each page.
    pub fn new(device: &Device, label: &str, count: usize, item: usize, spare: usize) -> Result<Self> {
        let per_page = Self::per_page(device, count, item, spare);
        let page = |first: usize| {
            device.buffer(label, if count == 0 { 0 } else { per_page.min(count - first) * item + spare })
        };
        Ok(Self {
            pages: (0..count.max(1)).step_by(per_page).map(page).collect::<Result<_>>()?,
            per_page,
            item,
        })
    }

    pub fn per_page(device: &Device, count: usize, item: usize, spare: usize) -> usize {
        (device.longest_buffer().saturating_sub(spare) / item).clamp(1, count.max(1))
    }

    /// The page of an item, and its place on the page.
    pub fn locate(&self, index: usize) -> (usize, usize) {
        (index / self.per_page, index % self.per_page)
    }

    /// Fills item `index`.
    pub fn write(&self, device: &Device, index: usize, values: impl Iterator<Item = f64>) {
        let (page, place) = self.locate(index);
        device.write_at(&self.pages[page], place * self.item, values);
    }

    /// Copies the start of `source` into item `index`.
    pub fn store(&self, device: &Device, index: usize, source: &Buffer) -> Result<()> {
        let (page, place) = self.locate(index);
        device.submit(|encoder| {
            encoder.copy_buffer_to_buffer(
                source,
                0,
                &self.pages[page],
                device.bytes(place * self.item),
                device.bytes(self.item),
            )
        })
    }

    /// Copies item `index` to the start of `destination`.
    pub fn fetch(&self, device: &Device, index: usize, destination: &Buffer) -> Result<()> {
        let (page, place) = self.locate(index);
        device.submit(|encoder| {
            encoder.copy_buffer_to_buffer(
                &self.pages[page],
                device.bytes(place * self.item),
                destination,
                0,
                device.bytes(self.item),
            )
        })
    }
}
