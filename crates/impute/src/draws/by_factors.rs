//! Errors for the gaps of a low-rank model: each row's factors are drawn from their posterior, and each
//! column's from about theirs.

use ndarray::{Array1, Array2};

use crate::error::Result;
use crate::linalg::Breakdown;
use crate::linalg::dense::{inner, inverse_cholesky_factor, outer, pick_rows, row_dots, scale_rows};
use crate::linalg::random::{Rng, gaussian, normal};
use crate::linalg::stats::ratio;
use crate::table::{Table, known};
use matrec_solvers::completion::row_prior::RowPrior;

/// For each cell of the user's matrix. If there are `deviations`, each error is brought to its own.
pub fn errors(
    table: &Table,
    prior: &RowPrior,
    deviations: Option<&Array2<f64>>,
    rng: &mut Rng,
) -> Result<Array2<f64>> {
    let (cols, rank) = prior.features.dim();
    // In units of each column's noise.
    let features = scale_rows(&prior.features, &prior.noise.mapv(|noise| ratio(1.0, noise)));
    let doubts: Array1<f64> =
        (0..cols).map(|col| 1.0 / (known(&table.cells.column(col)).count() + rank) as f64).collect();
    let (loadings, offsets) = (
        scale_rows(&gaussian::<f64, _>((cols, rank), rng), &doubts.sqrt()),
        gaussian::<f64, _>(cols, rng) * doubts.sqrt(),
    );
    let mut errors = Array2::zeros((table.rows(), cols));
    for (row, cells) in table.cells.rows().into_iter().enumerate() {
        let (gaps, seen): (Vec<usize>, Vec<usize>) = (0..cols).partition(|&col| cells[col].is_nan());
        if gaps.is_empty() {
            continue;
        }
        let design = pick_rows(&features, &seen);
        let precision = inner(&design, &design) + Array2::<f64>::eye(rank);
        let root = inverse_cholesky_factor(&precision).ok_or(Breakdown("posterior of a row"))?;
        let misfits: Array1<f64> = seen
            .iter()
            .map(|&col| ratio(table.columns()[col].number_of(cells[col]) - prior.mean[col], prior.noise[col]))
            .collect();
        let (place, spread) =
            (root.t().dot(&root.dot(&design.t().dot(&misfits))), outer(&pick_rows(&features, &gaps), &root));
        let (shared, variances) = (spread.dot(&gaussian::<f64, _>(rank, rng)), row_dots(&spread, &spread));
        for (at, &col) in gaps.iter().enumerate() {
            let error = shared[at] + loadings.row(col).dot(&place) + offsets[col] + normal(rng);
            errors[[row, col]] = error
                * deviations.map_or(prior.noise[col], |deviations| {
                    deviations[[row, col]] / (variances[at] + 1.0).sqrt()
                });
        }
    }
    Ok(errors)
}
