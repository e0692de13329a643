//! The typed Rust interface: a module for each problem.

pub mod completion;
pub mod psd;
pub mod sensing;
pub mod sketch;
pub mod sqrt;

use ndarray::Dimension;
use num_complex::Complex64;

use crate::array::Array;
use crate::job::Solution;

/// `f64` or [`Complex64`].
pub trait Scalar: sealed::Sealed {}

mod sealed {
    use super::{Array, Dimension};

    pub trait Sealed: Sized {
        fn wrap<D: Dimension>(array: ndarray::Array<Self, D>) -> Array;
        fn unwrap<D: Dimension>(array: Array) -> ndarray::Array<Self, D>;
    }
}

macro_rules! scalars {
    ($($type:ty),*) => {$(
        impl Scalar for $type {}

        impl sealed::Sealed for $type {
            fn wrap<D: Dimension>(array: ndarray::Array<Self, D>) -> Array {
                array.into()
            }

            fn unwrap<D: Dimension>(array: Array) -> ndarray::Array<Self, D> {
                array.into_elements()
            }
        }
    )*};
}
scalars!(f64, Complex64);

/// Gives a typed result its `report`, and the way back to a [`Solution`].
macro_rules! typed_result {
    ($result:ident $(<$scalar:ident>)?) => {
        impl$(<$scalar>)? $result$(<$scalar>)? {
            /// How the solve went, and how far to trust it.
            pub fn report(&self) -> &$crate::Report {
                self.0.report()
            }

            /// The same result with its arrays by name, as a warm start takes it.
            pub fn solution(&self) -> &$crate::Solution {
                &self.0
            }
        }
    };
}
use typed_result;

impl Solution {
    fn optional<T: Scalar, D: Dimension>(&self, name: &str) -> Option<ndarray::Array<T, D>> {
        self.array(name).map(T::unwrap)
    }

    fn required<T: Scalar, D: Dimension>(&self, name: &str) -> ndarray::Array<T, D> {
        self.optional(name).expect("every result of this problem has it")
    }

    /// The numbers in `outliers`, row by row.
    fn outliers(&self) -> Vec<usize> {
        match self.arrays.get("outliers") {
            Some(Array::Integer(positions)) => positions.iter().map(|&position| position as usize).collect(),
            _ => Vec::new(),
        }
    }
}
