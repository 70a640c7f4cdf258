//! Makes what a daemon frees go back to the system.

/// Left alone, glibc raises its threshold each time that a large buffer is freed, and keeps the
/// next ones in its heap for good. Every stall and reload would then leave a step in the memory.
pub fn return_large_buffers() {
    #[cfg(target_env = "gnu")]
    #[allow(unsafe_code)]
    // SAFETY: it sets a number of the allocator's under that one's own lock, and takes no pointer.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 64 << 10);
    }
}
