//! Eight numbers that move as one, for running eight small problems side by side.

use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Sub, SubAssign};

use pulp::Simd;

pub const LANES: usize = 8;

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Pack(pub [f64; LANES]);

macro_rules! operators {
    ($($trait:ident $method:ident $assign_trait:ident $assign:ident),*) => {$(
        impl $assign_trait for Pack {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                for lane in 0..LANES {
                    self.0[lane].$assign(other.0[lane]);
                }
            }
        }

        impl $trait for Pack {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                self.$assign(other);
                self
            }
        }
    )*};
}
operators!(Add add AddAssign add_assign, Sub sub SubAssign sub_assign, Mul mul MulAssign mul_assign, Div div DivAssign div_assign);

impl Pack {
    /// `self + a·b`. Loops over packs need these explicit registers, or the compiler vectorises them
    /// across the packs, with scattered loads.
    #[inline(always)]
    pub fn plus_product<S: Simd>(mut self, simd: S, a: Self, b: Self) -> Self {
        let (sums, (a, b)) =
            (S::as_mut_simd_f64s(&mut self.0).0, (S::as_simd_f64s(&a.0).0, S::as_simd_f64s(&b.0).0));
        for register in 0..LANES / S::F64_LANES {
            sums[register] = simd.mul_add_e_f64s(a[register], b[register], sums[register]);
        }
        self
    }

    #[inline(always)]
    pub fn times<S: Simd>(self, simd: S, other: Self) -> Self {
        Self::default().plus_product(simd, self, other)
    }

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = function(self.0[lane]);
        }
        self
    }
}

/// Runs `work` compiled for the widest registers. It and all that it calls must be inlined.
#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    super::panel::instruction_set().dispatch(work)
}

/// The same for work that takes the instruction set as a parameter.
pub fn with_simd<W: pulp::WithSimd>(work: W) -> W::Output {
    super::panel::instruction_set().dispatch(work)
}

/// Inverts each lane's positive definite matrix by Gauss-Jordan elimination, and returns the logarithms of
/// their determinants. A pivot is raised to at least `least_pivot`.
#[inline(always)]
pub fn invert<S: Simd>(simd: S, matrix: &mut [Pack], size: usize, least_pivot: f64) -> Pack {
    // A product of this many pivots stays within the range of a double.
    const PIVOTS_IN_A_PRODUCT: usize = 16;
    let (mut logarithm, mut product) = (Pack::default(), Pack::splat(1.0));
    for k in 0..size {
        let (above, rest) = matrix[..size * size].split_at_mut(k * size);
        let (pivot_row, below) = rest.split_at_mut(size);
        let pivot = pivot_row[k].map(|pivot| if pivot > least_pivot { pivot } else { least_pivot });
        product *= pivot;
        if (k + 1) % PIVOTS_IN_A_PRODUCT == 0 || k + 1 == size {
            (logarithm, product) = (logarithm + product.map(f64::ln), Pack::splat(1.0));
        }
        let inverse = Pack::splat(1.0) / pivot;
        pivot_row[k] = Pack::splat(1.0);
        for value in pivot_row.iter_mut() {
            *value = value.times(simd, inverse);
        }
        for rows in [above, below] {
            for row in rows.chunks_exact_mut(size) {
                let multiple = std::mem::take(&mut row[k]).times(simd, Pack::splat(-1.0));
                for (value, &pivot) in row.iter_mut().zip(&*pivot_row) {
                    *value = value.plus_product(simd, multiple, pivot);
                }
            }
        }
    }
    logarithm
}
