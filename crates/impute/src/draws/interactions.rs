//! Keeps the effect that two columns have together on a third, which one Gaussian would wash out.
//!
//! The rows are taken to be Gaussian once such products are subtracted from their responses. No response is
//! itself a factor, so a gap is still Gaussian given all other cells, and Gibbs sampling draws it exactly.
//!
//! J. W. Bartlett, S. R. Seaman, I. R. White and J. R. Carpenter, "Multiple imputation of covariates by fully
//! conditional specification: accommodating the substantive model", Statistical Methods in Medical Research 24, 2015.

use ndarray::{Array1, Array2, ArrayRef1, Axis, s};

use crate::effort;
use crate::error::Result;
use crate::linalg::dense::{Cholesky, hstack, inner, mul, pick_rows};
use crate::linalg::random::{Rng, bootstrap, normal};
use crate::linalg::stats::ratio;
use crate::models::Interrupted;
use crate::models::encoding::Joint;
use crate::table::Table;
use matrec_learners::gaussian::{Gaussian, Prior, Rows};

/// More rows would not change what the search finds.
const SAMPLE_ROWS: usize = 2000;
/// A row costs the search this share of the cube of the coordinates, as it pairs them once and works on vectors.
const SHARE_OF_THE_CUBE: f64 = 1.0 / 16.0;
const MOST_TERMS: usize = 8;
/// A term must be seen in so many rows.
const LEAST_ROWS: f64 = 50.0;
/// With half of the rows incomplete, a coefficient's bias then falls a hundredfold.
const SWEEPS: usize = 12;

/// Coordinates of the joint Gaussian.
struct Term {
    response: usize,
    factors: [usize; 2],
}

pub struct Interactions(Vec<Term>);

impl Interactions {
    /// The products that explain more of a coordinate that `is_number` than the best would by chance.
    pub fn find(table: &Table, joint: &Joint, is_number: &[bool]) -> Option<Self> {
        let width = joint.encoding.width();
        let most = effort::rows(table, SHARE_OF_THE_CUBE * width.pow(3) as f64).filter(|_| width >= 3)?;
        let sample =
            joint.sample.slice(s![..;effort::stride(joint.sample.nrows(), most.min(SAMPLE_ROWS)), ..]);
        let rows = Rows::new(joint.encoding.warped(&sample));
        let is_known = rows.values.mapv(|value| f64::from(!value.is_nan()));
        let offsets = joint.gaussian.condition(&rows, &mut |_, _, _| {});
        // Each known cell's residual on the rest of its row, up to a factor.
        let residuals = mul(&offsets, &joint.gaussian.precision) * &is_known;
        let variances = residuals.pow2().sum_axis(Axis(0)) / is_known.sum_axis(Axis(0));
        let by_chance = 2.0 * ((width.pow(3) / 2) as f64).ln();
        let mut found = Vec::new();
        for (a, b) in (0..width).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let both = &is_known.column(a) * &is_known.column(b);
            let product = &offsets.column(a) * &offsets.column(b) * &both;
            let product = (&product - ratio(product.sum(), both.sum())) * &both;
            let (counts, energies) = (both.dot(&is_known), product.pow2().dot(&is_known));
            let scores = product.dot(&residuals).pow2() / energies / &variances;
            // The indicators of one category exclude each other, so their product says nothing new.
            let is_one_column =
                joint.encoding.spans.iter().any(|span| span.contains(&a) && span.contains(&b));
            let responses = (0..width).filter(|&at| is_number[at] && at != a && at != b && !is_one_column);
            let clear = responses.filter(|&at| counts[at] >= LEAST_ROWS && scores[at] > by_chance);
            found.extend(clear.map(|response| (scores[response], Term { response, factors: [a, b] })));
        }
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut terms: Vec<Term> = Vec::new();
        for (_, term) in found {
            let clashes = |other: &Term| {
                other.factors.contains(&term.response) || term.factors.contains(&other.response)
            };
            if terms.len() < MOST_TERMS && !terms.iter().any(clashes) {
                terms.push(term);
            }
        }
        (!terms.is_empty()).then_some(Self(terms))
    }

    fn products(&self, rows: &Array2<f64>) -> Array2<f64> {
        Array2::from_shape_fn((rows.nrows(), self.0.len()), |(row, term)| {
            self.0[term].factors.iter().map(|&at| rows[[row, at]]).product()
        })
    }

    /// Each term's coefficient, beside all the coordinates that are no responses.
    fn coefficients(&self, rows: &Array2<f64>, prior_rows: f64) -> Result<Vec<f64>> {
        let (width, all) = (rows.ncols(), hstack(&[rows, &self.products(rows)]));
        let centred = &all - &all.mean_axis(Axis(0)).expect("some rows");
        let scatter = inner(&centred, &centred) + Array2::<f64>::eye(all.ncols()) * prior_rows;
        let coefficient = |(at, term): (usize, &Term)| {
            let is_used = |&other: &usize| match other.checked_sub(width) {
                Some(other) => self.0[other].response == term.response,
                None => self.0.iter().all(|term| term.response != other),
            };
            let used: Vec<usize> = (0..all.ncols()).filter(is_used).collect();
            let own = pick_rows(&scatter, &used);
            let slopes =
                Cholesky::regularised(&own.select(Axis(1), &used))?.solve(&own.column(term.response));
            Ok(slopes[used.partition_point(|&other| other < width + at)])
        };
        self.0.iter().enumerate().map(coefficient).collect()
    }

    fn without_products(&self, row: &ArrayRef1<f64>, coefficients: &[f64]) -> Array1<f64> {
        let mut rest = row.to_owned();
        for (Term { response, factors: [a, b] }, coefficient) in self.0.iter().zip(coefficients) {
            rest[*response] -= coefficient * row[*a] * row[*b];
        }
        rest
    }

    /// Draws the cells `gaps` of whole `rows` again. They are in order of rows.
    pub fn redraw(
        &self,
        rows: &mut Array2<f64>,
        gaps: &[[usize; 2]],
        prior: &Prior,
        rng: &mut Rng,
        interrupted: Interrupted,
    ) -> Result<()> {
        for _ in (0..SWEEPS).take_while(|_| !interrupted()) {
            // A fit to a bootstrap sample stands for a draw of the parameters.
            let mut sample = bootstrap(rows, rng);
            let coefficients = self.coefficients(&sample, prior.rows)?;
            for mut row in sample.rows_mut() {
                let rest = self.without_products(&row, &coefficients);
                row.assign(&rest);
            }
            let Gaussian { mean, precision, .. } = Gaussian::of_full(&sample, prior)?;
            let mut moves = Vec::new();
            for own in gaps.chunk_by(|a, b| a[0] == b[0]) {
                let mut row = rows.row_mut(own[0][0]);
                let mut offsets = self.without_products(&row, &coefficients) - &mean;
                for &[_, at] in own {
                    // How each offset moves with this gap.
                    moves.clear();
                    moves.push((at, 1.0));
                    for (Term { response, factors: [a, b] }, coefficient) in self.0.iter().zip(&coefficients)
                    {
                        moves.extend(
                            [*a, *b].contains(&at).then(|| (*response, -coefficient * row[a + b - at])),
                        );
                    }
                    let (mut pull, mut stiffness) = (0.0, 0.0);
                    for &(i, rate) in &moves {
                        pull += rate * precision.row(i).dot(&offsets);
                        stiffness +=
                            moves.iter().map(|&(j, other)| rate * other * precision[[i, j]]).sum::<f64>();
                    }
                    let step = normal(rng) / stiffness.sqrt() - pull / stiffness;
                    row[at] += step;
                    moves.iter().for_each(|&(i, rate)| offsets[i] += rate * step);
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::{gaussian, seeded};

    #[test]
    fn draws_from_a_blind_start_find_the_planted_coefficient_and_noise() {
        let rng = &mut seeded(1, "test");
        let mut rows: Array2<f64> = gaussian((3000, 3), rng);
        rows.rows_mut().into_iter().for_each(|mut row| row[2] = row[0] * row[1] + 0.5 * row[2]);
        let gaps: Vec<[usize; 2]> = (0..1500).map(|row| [row, row % 3]).collect();
        gaps.iter().for_each(|&cell| rows[cell] = normal(rng));
        let terms = Interactions(vec![Term { response: 2, factors: [0, 1] }]);
        terms.redraw(&mut rows, &gaps, &Prior::unrelated(3, 0.1), rng, &|| false).unwrap();
        let misses = rows.rows().into_iter().map(|row| row[2] - row[0] * row[1]);
        assert!((crate::linalg::stats::root_mean_square(misses) - 0.5).abs() < 0.05);
    }
}
