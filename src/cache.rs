//! Hints to the processor's cache. They change no result.

/// Starts fetching `value`, which will be needed soon.
#[inline(always)]
pub(crate) fn prefetch<T>(value: Option<&T>) {
    #[cfg(target_arch = "x86_64")]
    if let Some(value) = value {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has SSE, and a prefetch cannot fault.
        #[allow(unsafe_code)]
        unsafe {
            _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

/// Fetches all of `values` in order, which is many times faster than meeting them at random.
pub(crate) fn warm<T>(values: &[T]) {
    values.iter().step_by((64 / size_of::<T>()).max(1)).for_each(|value| prefetch(Some(value)));
}
