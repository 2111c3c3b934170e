//! A count of the submissions that the device has really run. On Metal, wgpu signals one that failed as done.
//!
//! Two buffers hold the numbers 1 to `PERIOD` in a ring. Each submission ends by copying one to the other, turned by
//! one place. So the first number counts the submissions, and after a lost one it never agrees with the host again.

use wgpu::{Buffer, BufferUsages, CommandEncoder};

const PERIOD: u32 = 256;
/// Of one number.
pub const BYTES: u64 = 4;

pub struct Tally {
    rings: [Buffer; 2],
    /// What the device should have counted. It is never zero, which a copy that was not made would give.
    count: u32,
}

impl Tally {
    pub fn new(device: &wgpu::Device, queue: &wgpu::Queue) -> Self {
        let numbers: Vec<u32> = (1..=PERIOD).collect();
        let ring = || {
            let usage = BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
            let descriptor = wgpu::BufferDescriptor {
                label: Some("tally"),
                size: BYTES * u64::from(PERIOD),
                usage,
                mapped_at_creation: false,
            };
            let ring = device.create_buffer(&descriptor);
            queue.write_buffer(&ring, 0, bytemuck::cast_slice(&numbers));
            ring
        };
        Self { rings: [ring(), ring()], count: 1 }
    }

    /// Ends a submission, and copies the count to the end of any `staging` buffer. Returns what it should be.
    pub fn advance(&mut self, encoder: &mut CommandEncoder, staging: Option<&Buffer>) -> u32 {
        let ([from, to], rest) = (&self.rings, BYTES * u64::from(PERIOD - 1));
        encoder.copy_buffer_to_buffer(from, BYTES, to, 0, rest);
        encoder.copy_buffer_to_buffer(from, 0, to, rest, BYTES);
        staging
            .inspect(|staging| encoder.copy_buffer_to_buffer(to, 0, staging, staging.size() - BYTES, BYTES));
        self.rings.reverse();
        self.count = self.count % PERIOD + 1;
        self.count
    }
}
