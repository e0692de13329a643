//! The typed Rust interface: a module for each problem.

pub mod completion;
pub mod psd;
pub mod sensing;
pub mod sketch;
pub mod sqrt;
mod table;

use ndarray::Dimension;
use num_complex::Complex64;

use crate::array::Array;
use crate::data::Data;
use crate::error::Result;
use crate::iteration::Monitor;
use crate::job::{Draft, Solution};
use crate::problems::{Problem, Solver};

/// Runs a typed solver on its data, by field.
fn run<S: Solver>(problem: Problem, settings: &S, data: Vec<(&str, Data)>) -> Result<Solution> {
    // The fields' declarations hold the limits of each setting and of each array.
    let (mut draft, defaults) = (Draft::new(problem), S::default().to_raw().0);
    for (name, value) in settings.to_raw().0.iter().filter(|(name, value)| defaults.get(*name) != Some(value))
    {
        draft.add_setting(name, value)?;
    }
    data.into_iter().try_for_each(|(name, data)| draft.add_data(name, data))?;
    draft.check_fields()?;
    settings.check(&draft.inputs)?;
    let (mut observer, cancelled) = (|_: &crate::Progress| {}, false.into());
    let monitor = Monitor::new(&mut observer, &cancelled, settings.common().time_limit);
    Solution::by(problem, draft.inputs, usize::MAX, |inputs| {
        settings.clone().solve(inputs, &draft.settings, monitor)
    })
}

fn dense(name: &str, array: impl Into<Array>) -> (&str, Data) {
    (name, Data::Dense(array.into()))
}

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
