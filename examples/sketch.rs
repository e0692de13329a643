//! Recovers a 12 × 12 matrix of rank 1 from four sketches of 5 × 5.

use matrec::ndarray::{Array2, Array3};
use matrec::sketch::{self, Settings};

fn main() -> Result<(), matrec::Error> {
    let truth = Array2::from_shape_fn((12, 12), |(row, col)| (row as f64 + 1.0) * (col as f64).cos());
    let a =
        Array3::from_shape_fn((4, 5, 12), |(k, row, col)| ((60 * k + 12 * row + col).pow(2) as f64).sin());
    let mut y = Array3::zeros((4, 5, 5));
    for (mut sketch, a) in y.outer_iter_mut().zip(a.outer_iter()) {
        sketch.assign(&a.dot(&truth).dot(&a.t()));
    }

    let fit = sketch::solve(a, None, y, &Settings::default())?;
    println!("rank {:?}, determined {:?}", fit.report().rank, fit.report().determined);
    assert!((fit.matrix() - truth).abs().sum() < 1e-5);
    Ok(())
}
