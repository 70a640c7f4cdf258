//! Makes what a daemon frees go back to the system.

/// Keeps glibc from turning each peak into a lasting step in the memory. Call it before any thread starts.
pub fn tune_for_long_runs() {
    #[cfg(target_env = "gnu")]
    #[allow(unsafe_code)]
    // SAFETY: it sets numbers of the allocator's under that one's own lock, and takes no pointer.
    unsafe {
        // Left alone, the threshold rises each time that a large buffer is freed, and the next ones
        // stay in the heap for good.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 64 << 10);
        // Short-lived threads take turns on up to eight heaps a core, and each would keep their peak.
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Gives back the heap's free pages, after work that took many small pieces for a moment.
pub fn trim() {
    #[cfg(target_env = "gnu")]
    #[allow(unsafe_code)]
    // SAFETY: it touches only free memory, under the allocator's own lock, and takes no pointer.
    unsafe {
        libc::malloc_trim(0);
    }
}
