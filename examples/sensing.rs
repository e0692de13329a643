//! Finds a symmetric matrix from three quadratic measurements.

use matrec::ndarray::array;
use matrec::sensing::{self, Settings};

fn main() -> Result<(), matrec::Error> {
    let vectors = array![[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]];
    let fit = sensing::solve(vectors, array![2.0, 3.0, 7.0], &Settings::default())?;
    println!("{:.3}", fit.matrix());
    assert!((fit.matrix() - array![[2.0, 1.0], [1.0, 3.0]]).abs().sum() < 1e-8);
    Ok(())
}
