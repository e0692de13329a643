//! Arrays that are made a piece at a time, so that one too large for memory can still be sent.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, Slice};

use crate::array::{Array, with_array};
use crate::linalg::Element;
use crate::linalg::dense::outer;

/// An array that can be made in pieces.
pub trait Blocks {
    fn shape(&self) -> Vec<usize>;
    /// The part whose index on `axis` is in `range`.
    fn block(&self, axis: usize, range: Range<usize>) -> Array;

    /// The labels of a matrix's rows and columns, where it has them.
    fn labels(&self) -> [Option<&ndarray::ArrayD<String>>; 2] {
        [None, None]
    }

    /// The array itself, if it is in memory.
    fn stored(&self) -> Option<&Array> {
        None
    }
}

impl Blocks for &Array {
    fn shape(&self) -> Vec<usize> {
        Array::shape(self).to_vec()
    }

    fn block(&self, axis: usize, range: Range<usize>) -> Array {
        with_array!(*self, array => array.slice_axis(Axis(axis), Slice::from(range)).to_owned().into())
    }

    fn stored(&self) -> Option<&Array> {
        Some(self)
    }
}

/// The part of `left · rightᴴ` whose index on `axis` is in `range`.
pub fn product_block<T: Element>(factors: [ArrayView2<T>; 2], axis: usize, range: Range<usize>) -> Array2<T> {
    let part = factors[axis].slice_axis(Axis(0), Slice::from(range));
    if axis == 0 { outer(&part, &factors[1]) } else { outer(&factors[0], &part) }
}
