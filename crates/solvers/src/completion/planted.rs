//! Completion problems with a known answer.

use ndarray::Array1;

use crate::data::Data;
use crate::entries::Entries;
use crate::error::Result;
use crate::linalg::dense::{orthonormal, scale_columns};
use crate::linalg::low_rank::{Factors, unknowns};
use crate::linalg::random::seeded;
use crate::problems::{Example, Inputs};

pub fn example(seed: u64) -> Result<Example> {
    let (entries, truth) = plant((300, 200), 4, 10.0, 4.0, seed)?;
    Ok(Example { inputs: observed(entries), truth: truth.matrix().into() })
}

pub fn observed(entries: Entries) -> Inputs {
    Inputs([("observed".to_owned(), Data::Sparse(entries))].into())
}

/// Orthonormal factors with log-spaced singular values, and `ratio` entries for each unknown.
/// From ratio 1.5 up, the draw is repeated until every line has `rank` entries.
pub fn plant(
    shape: (usize, usize),
    rank: usize,
    condition: f64,
    ratio: f64,
    seed: u64,
) -> Result<(Entries, Factors)> {
    let rng = &mut seeded(seed, "planted");
    let random = Factors::random(shape, rank, rng);
    let cells = shape.0 * shape.1;
    let values = Array1::logspace(condition, 0.0, -1.0, rank) * (cells as f64).sqrt();
    let truth = Factors {
        left: scale_columns(&orthonormal(&random.left)?, &values),
        right: orthonormal(&random.right)?,
    };
    let count = ((ratio * unknowns(shape, rank) as f64) as usize).min(cells);
    loop {
        let mut entries = Entries { shape, ..Entries::default() };
        let mut degrees = vec![0; shape.0 + shape.1];
        for cell in rand::seq::index::sample(rng, cells, count) {
            let (row, col) = (cell / shape.1, cell % shape.1);
            degrees[row] += 1;
            degrees[shape.0 + col] += 1;
            entries.push(row as u32, col as u32, truth.at(row, col));
        }
        if ratio < 1.5 || degrees.iter().all(|&degree| degree >= rank) {
            return Ok((entries, truth));
        }
    }
}
