//! Rank-one measurements `vᴴ X v`, one for each row `v` of a matrix of vectors.

use ndarray::{Array1, Array2, ArrayRef1, ArrayView2, Axis, Zip, s};

use super::Element;
use super::dense::{self, mul, row_dots};
use super::threads::{for_each_of, parts_for};

/// Vectors in each matrix product, which bounds the scratch space.
const SLAB: usize = 1024;
/// The Schur matrix's two products are made in tiles that stay in cache until they are multiplied together.
const TILE: (usize, usize) = (96, 256);

/// `vᴴ X v` for every vector, with `X` Hermitian.
pub fn measure<T: Element>(vectors: ArrayView2<T>, matrix: &Array2<T>) -> Array1<f64> {
    let slabs = vectors.axis_chunks_iter(Axis(0), SLAB);
    slabs.flat_map(|slab| row_dots(&slab, &mul(&slab, &matrix.t()))).collect()
}

/// `Σ weights[k] · v vᴴ`, the adjoint of [`measure`].
pub fn combine<T: Element>(vectors: ArrayView2<T>, weights: &ArrayRef1<f64>) -> Array2<T> {
    let mut total = Array2::zeros((vectors.ncols(), vectors.ncols()));
    let slabs = vectors.axis_chunks_iter(Axis(0), SLAB);
    for (slab, weights) in slabs.zip(weights.axis_chunks_iter(Axis(0), SLAB)) {
        let weighted = dense::scale_rows(&slab, &weights).mapv_into(|value| value.conj());
        dense::mul_into(&slab.t(), &weighted, &mut total);
    }
    dense::hermitian_part(&total)
}

/// The lower triangle of `Re[(V X Vᴴ) ∘ conj(V Y Vᴴ)]`, for `X = a aᴴ` and `Y = b bᴴ`: the Schur
/// matrix of an interior-point step under rank-one constraints.
pub fn schur_matrix<T: Element>(vectors: ArrayView2<T>, a: &Array2<T>, b: &Array2<T>) -> Array2<f64> {
    let conjugates = vectors.mapv(|value| value.conj());
    let (a, b) = (mul(&conjugates, a), mul(&conjugates, b));
    let count = vectors.nrows();
    let mut schur = Array2::zeros((count, count));
    let strips = schur.axis_chunks_iter_mut(Axis(0), TILE.0).enumerate().rev();
    for_each_of(strips, parts_for(count * a.len() / 4), |strips| {
        let mut products = [(); 2].map(|()| Array2::<T>::zeros((TILE.0.min(count), TILE.1.min(count))));
        for (index, mut strip) in strips {
            let rows = index * TILE.0..index * TILE.0 + strip.nrows();
            let own = [&a, &b].map(|x| dense::adjoint(&x.slice(s![rows.clone(), ..])));
            for first in (0..rows.end).step_by(TILE.1) {
                let cols = first..rows.end.min(first + TILE.1);
                let [mut x, mut y] =
                    products.each_mut().map(|tile| tile.slice_mut(s![..rows.len(), ..cols.len()]));
                dense::mul_over(&own[0].t(), &a.slice(s![cols.clone(), ..]).t(), &mut x);
                dense::mul_over(&own[1].t(), &b.slice(s![cols.clone(), ..]).t(), &mut y);
                Zip::from(strip.slice_mut(s![.., cols]))
                    .and(&x)
                    .and(&y)
                    .for_each(|out, x, y| *out = x.re() * y.re() + x.im() * y.im());
            }
        }
    });
    schur
}
