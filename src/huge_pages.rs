//! The command's allocator: the system's, with huge pages requested for large arrays.
//!
//! Many Linux systems give huge pages only on request. Without them, a fault for every 4 kB costs
//! more than filling the array.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

use rustix::mm::{Advice, madvise};

/// Below this, a part-used huge page would waste too large a share.
const LARGE: usize = 4 << 20;
/// Room for glibc's own record of a block.
const SLACK: usize = 16;

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= LARGE && !block.is_null() {
        // Advice for only a part would split the mapping, which could then grow only by copying.
        let lead = block.addr() % rustix::param::page_size();
        // SAFETY: this advice changes no content and no permission. A refusal does no harm.
        let _ =
            unsafe { madvise(block.wrapping_sub(lead).cast(), lead + size + SLACK, Advice::LinuxHugepage) };
    }
    block
}

// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
