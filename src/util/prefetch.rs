//! Hints to the processor's cache. They change no result.

#[inline(always)]
fn fetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch cannot fault, whatever its address.
    #[allow(unsafe_code)]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Starts fetching `value`, which will be needed soon.
#[inline(always)]
pub(crate) fn prefetch<T>(value: Option<&T>) {
    if let Some(value) = value {
        fetch(value);
    }
}

/// The same for `values[index]`. An index past the end is harmless, so it is not checked.
#[inline(always)]
pub(crate) fn prefetch_at<T>(values: &[T], index: usize) {
    fetch(values.as_ptr().wrapping_add(index));
}

/// Fetches all of `values` in order, which is many times faster than meeting them at random.
#[inline]
pub(crate) fn warm<T>(values: &[T]) {
    values.iter().step_by((64 / size_of::<T>()).max(1)).for_each(|value| prefetch(Some(value)));
}

/// Starts fetching the first `bytes` bytes of `value`, or all of it if it is shorter.
#[inline(always)]
pub(crate) fn prefetch_start<T: ?Sized>(value: &T, bytes: usize) {
    Address::of(value).prefetch(bytes.min(size_of_val(value)));
}

/// A copy of a value's address. Kept in a small table, it lets the value be fetched without first fetching the pointer to it.
/// If the value moves, the fetch is only wasted.
#[derive(Clone, Copy, Default)]
pub(crate) struct Address(usize);

impl Address {
    pub(crate) fn of<T: ?Sized>(value: &T) -> Self {
        Self(std::ptr::from_ref(value).addr())
    }

    /// Starts fetching so many `bytes` from there on.
    #[inline(always)]
    pub(crate) fn prefetch(self, bytes: usize) {
        for offset in (0..bytes).step_by(64) {
            fetch(std::ptr::without_provenance::<u8>(self.0.wrapping_add(offset)));
        }
    }
}

/// Where a table lies, for somebody who cannot borrow it. If the table moves, fetching from it is only wasted.
#[derive(Clone, Copy)]
pub(crate) struct PrefetchHint {
    start: usize,
    entry_size: usize,
}

impl Default for PrefetchHint {
    /// One byte that stays in the cache, which is cheaper to fetch than a branch is to take.
    fn default() -> Self {
        static NOWHERE: u8 = 0;
        Self { start: std::ptr::from_ref(&NOWHERE).addr(), entry_size: 0 }
    }
}

impl PrefetchHint {
    /// The first cache line of each entry.
    pub(crate) fn of<T>(table: &[T]) -> Self {
        Self { start: table.as_ptr().addr(), entry_size: size_of::<T>() }
    }

    /// The second cache line of each entry, or nothing if an entry has only one.
    pub(crate) fn second_line(self) -> Self {
        if self.entry_size > 64 { Self { start: self.start + 64, ..self } } else { Self::default() }
    }

    #[inline(always)]
    pub(crate) fn prefetch(self, index: usize) {
        fetch(std::ptr::without_provenance::<u8>(self.start.wrapping_add(index.wrapping_mul(self.entry_size))));
    }
}
