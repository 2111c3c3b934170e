//! The last resort when memory runs out in spite of the estimate: a message instead of an abort.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

struct Explaining;

#[global_allocator]
static ALLOCATOR: Explaining = Explaining;

/// A damaged file can ask for more than any machine has, and its reader copes with a refusal.
const ABSURD: usize = 1 << 36;

fn checked(pointer: *mut u8, size: usize) -> *mut u8 {
    if pointer.is_null() && size < ABSURD {
        let message = "error: out of memory; saved results are intact, so lower --memory or raise the job's limit, and continue with --resume\n";
        std::io::stderr().write_all(message.as_bytes()).ok();
        std::process::exit(tangentflow::cli::FAILED.into());
    }
    pointer
}

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Explaining {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { System.realloc(pointer, layout, size) }, size)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}
