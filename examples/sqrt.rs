//! Whitens a covariance.

use matrec::ndarray::{Array2, array};
use matrec::sqrt::{self, Settings};

fn main() -> Result<(), matrec::Error> {
    let covariance = array![[4.0, 1.0], [1.0, 3.0]];
    let whitener = sqrt::solve(covariance.clone(), &Settings::default().inverse(true))?.matrix();
    println!("{whitener:.4}");
    assert!((whitener.dot(&covariance).dot(&whitener) - Array2::<f64>::eye(2)).abs().sum() < 1e-12);
    Ok(())
}
