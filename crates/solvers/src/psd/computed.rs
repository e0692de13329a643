//! The array that is multiplied out on request.

use std::ops::Range;

use ndarray::{ArrayD, Ix2};

use crate::array::Array;
use crate::blocks::{Blocks, product_block};
use crate::linalg::Element;
use crate::problems::Arrays;

pub const NAMES: &[&str] = &["matrix"];

pub fn view<'a>(arrays: &'a Arrays, name: &str) -> Option<Box<dyn Blocks + 'a>> {
    match arrays.get("factor").filter(|_| NAMES.contains(&name))? {
        Array::Real(factor) => Some(Box::new(Gram(factor))),
        Array::Complex(factor) => Some(Box::new(Gram(factor))),
        _ => None,
    }
}

/// `factor · factorᴴ`.
struct Gram<'a, T>(&'a ArrayD<T>);

impl<T: Element> Blocks for Gram<'_, T> {
    fn shape(&self) -> Vec<usize> {
        vec![self.0.shape()[0]; 2]
    }

    fn block(&self, axis: usize, range: Range<usize>) -> Array {
        let factor = self.0.view().into_dimensionality::<Ix2>().expect("a factor is a matrix");
        Array::from_elements(product_block([factor, factor], axis, range))
    }
}
