//! Recovers a signal from intensities, one of which is corrupt.

use matrec::ndarray::{Array2, array};
use matrec::psd::{self, Settings};

fn main() -> Result<(), matrec::Error> {
    let signal = array![3.0, -1.0, 2.0, 0.5];
    let vectors = Array2::from_shape_fn((40, 4), |(row, col)| ((4 * row + col).pow(2) as f64).sin());
    let mut values = vectors.dot(&signal).powi(2);
    values[7] = 1000.0;

    let fit = psd::solve(vectors, values, &Settings::default())?;
    println!("signal {:.3}, outliers {:?}", fit.factor().column(0), fit.outliers());
    assert!((&fit.factor().column(0) - &signal).abs().sum() < 1e-6 && fit.outliers() == [7]);
    Ok(())
}
