//! Sets up glibc's allocator: a daemon gives back what it frees, and a replay takes its memory in large pages.

/// Keeps glibc from turning each peak into a lasting step in the memory. Call it before any thread starts.
pub fn tune_for_long_runs() {
    #[cfg(target_env = "gnu")]
    #[allow(unsafe_code)]
    // SAFETY: `mallopt` sets the allocator's parameters under the allocator's own lock, and takes no pointer.
    unsafe {
        // Left alone, the threshold rises each time that a large buffer is freed, and the next ones
        // stay in the heap for good.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 64 << 10);
        // Short-lived threads rotate through up to eight arenas per core, and each arena would keep its peak size.
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Asks for huge pages for the start of the heap. Call it before any thread starts.
///
/// Faulting in a receiver's buffers page by page takes a tenth of the time of a recording of a few seconds.
pub fn tune_for_short_runs() {
    #[cfg(target_env = "gnu")]
    #[allow(unsafe_code)]
    // SAFETY: `mallopt` sets numbers under the allocator's own lock, `sbrk(0)` only reads, and this advice
    // changes no byte of any memory. Where it is refused, nothing happens.
    unsafe {
        const HUGE_PAGE: usize = 2 << 20;
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::mallopt(libc::M_MMAP_THRESHOLD, HUGE_PAGE as i32);
        libc::mallopt(libc::M_TOP_PAD, 16 * HUGE_PAGE as i32);
        let before = libc::sbrk(0);
        // The heap grows by its padding only once something does not fit.
        drop(std::hint::black_box(Vec::<u8>::with_capacity(
            HUGE_PAGE / 2,
        )));
        let start = before.map_addr(|address| address.next_multiple_of(HUGE_PAGE));
        let length = libc::sbrk(0).addr().saturating_sub(start.addr());
        libc::madvise(start, length, libc::MADV_HUGEPAGE);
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
