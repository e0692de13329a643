//! Storage laid out for vector registers.

use bytemuck::Pod;

const CACHE_LINE: usize = 64;

/// Zeroed numbers that start on a cache line, so that no vector load straddles two.
pub struct Aligned<T = f64> {
    storage: Vec<T>,
    start: usize,
    length: usize,
}

impl<T: Pod> Aligned<T> {
    pub fn zeros(length: usize) -> Self {
        let slack = CACHE_LINE / size_of::<T>();
        let storage = bytemuck::zeroed_vec::<T>(length + slack);
        let start = storage.as_ptr().align_offset(CACHE_LINE).min(slack);
        Self { storage, start, length }
    }
}

impl<T> std::ops::Deref for Aligned<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.storage[self.start..][..self.length]
    }
}

impl<T> std::ops::DerefMut for Aligned<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..][..self.length]
    }
}

/// The widest instruction set that this processor has: AVX-512, AVX2, NEON or none.
pub fn instruction_set() -> pulp::Arch {
    #[cfg(test)]
    if super::tests::PORTABLE.get() {
        return pulp::Arch::Scalar;
    }
    pulp::Arch::new()
}

/// The same, or AVX2 where it pads rows of `length` numbers less, which is then faster.
pub fn instruction_set_for(length: usize) -> pulp::Arch {
    match instruction_set() {
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(wide) if length < 16 && (1..=4).contains(&(length % 8)) => pulp::Arch::V3(*wide),
        widest => widest,
    }
}

/// Doubles in one register of `arch`.
pub fn lanes(arch: pulp::Arch) -> usize {
    struct Lanes;
    impl pulp::WithSimd for Lanes {
        type Output = usize;

        fn with_simd<S: pulp::Simd>(self, _: S) -> usize {
            S::F64_LANES
        }
    }
    arch.dispatch(Lanes)
}

/// Asks for the cache lines of `values[start..start + length]`, which need not be in range.
#[inline(always)]
#[allow(unsafe_code, unused_variables)]
pub fn prefetch<T>(values: &[T], start: usize, length: usize) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..length * size_of::<T>()).step_by(CACHE_LINE) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has SSE, and a prefetch cannot fault.
        unsafe {
            _mm_prefetch::<_MM_HINT_T0>(values.as_ptr().wrapping_add(start).cast::<i8>().wrapping_add(offset))
        };
    }
}
