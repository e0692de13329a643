//! Matrices so small that a call to LAPACK would cost more than the work.

/// Inverts a small positive definite matrix by Gauss-Jordan elimination. A pivot lost to
/// rounding is raised, so the result is always finite.
#[inline(always)]
pub fn invert_in_place(matrix: &mut [f64], size: usize) {
    let largest = (0..size).fold(1e-290, |largest: f64, k| largest.max(matrix[k * size + k]));
    for k in 0..size {
        let (above, rest) = matrix.split_at_mut(k * size);
        let (pivot_row, below) = rest.split_at_mut(size);
        let inverse = 1.0 / pivot_row[k].max(1e-16 * largest);
        pivot_row[k] = 1.0;
        pivot_row.iter_mut().for_each(|value| *value *= inverse);
        for row in above.chunks_exact_mut(size).chain(below.chunks_exact_mut(size)) {
            let multiple = std::mem::take(&mut row[k]);
            row.iter_mut().zip(&*pivot_row).for_each(|(value, pivot)| *value -= multiple * pivot);
        }
    }
}
