//! Errors for the gaps of series. Within a run they wander together, as a random walk does that is tied
//! to the known values at its ends, and at one step the series err together as their changes go together.

use ndarray::{Array1, Array2};

use crate::error::Result;
use crate::linalg::dense::{Eigen, inner, outer};
use crate::linalg::random::{Rng, gaussian, normal};
use crate::linalg::standard::Standard;
use crate::table::{Table, for_each_gap, known};

/// More series than this err independently.
const MAX_SERIES: usize = 256;

/// Every array has time down its rows.
pub struct Walks {
    is_turned: bool,
    values: Array2<f64>,
    deviations: Array2<f64>,
    sequences: Vec<Vec<usize>>,
    /// A root of the correlation between the series' changes.
    root: Option<Array2<f64>>,
}

impl Walks {
    pub fn of(table: &Table, deviations: &Array2<f64>) -> Result<Self> {
        let is_turned = table.sequences().is_empty();
        let turned = |cells: ndarray::ArrayView2<f64>| {
            crate::linalg::dense::row_major(&if is_turned { cells.reversed_axes() } else { cells })
        };
        let values = turned(table.numbers().view());
        let sequences = if is_turned {
            table.layout.order.0[1].iter().map(|timeline| timeline.sorted_lines()).collect()
        } else {
            table.sequences()
        };
        let root = (values.ncols() <= MAX_SERIES).then(|| {
            let pairs: Vec<&[usize]> = sequences.iter().flat_map(|steps| steps.windows(2)).collect();
            let changes = Array2::from_shape_fn((pairs.len(), values.ncols()), |(at, series)| {
                values[[pairs[at][1], series]] - values[[pairs[at][0], series]]
            });
            let changes = Standard::of(&changes).apply(&changes);
            let (is_known, changes) = (
                changes.mapv(|change| f64::from(!change.is_nan())),
                changes.mapv(|change| if change.is_nan() { 0.0 } else { change }),
            );
            let mut correlation = inner(&changes, &changes) / (inner(&is_known, &is_known) + 1.0);
            correlation.diag_mut().fill(1.0);
            Eigen::of(&correlation).map(|eigen| eigen.map(|value| value.max(0.0).sqrt()))
        });
        Ok(Self {
            is_turned,
            deviations: turned(deviations.view()),
            root: root.transpose()?,
            values,
            sequences,
        })
    }

    fn shocks(&self, rng: &mut Rng) -> Array2<f64> {
        let shocks: Array2<f64> = gaussian(self.values.raw_dim(), rng);
        self.root.as_ref().map_or_else(|| shocks.clone(), |root| outer(&shocks, root))
    }

    /// For each cell of the user's matrix.
    pub fn errors(&self, rng: &mut Rng) -> Array2<f64> {
        let (white, steps) = (self.shocks(rng), self.shocks(rng));
        let mut errors = &white * &self.deviations;
        for (series, values) in self.values.columns().into_iter().enumerate() {
            // The doubt about the model moves all of a series' fills alike.
            let shift = normal(rng) / (known(&values).count().max(1) as f64).sqrt();
            for lines in &self.sequences {
                let own: Array1<f64> = lines.iter().map(|&line| values[line]).collect();
                let walk: Vec<f64> = lines
                    .iter()
                    .scan(0.0, |sum, &line| Some(std::mem::replace(sum, *sum + steps[[line, series]])))
                    .collect();
                for_each_gap(&own, |gap, before, after| {
                    let from = |known: usize| (walk[gap] - walk[known], gap.abs_diff(known) as f64);
                    let (wander, variance) = match (before.map(from), after.map(from)) {
                        (Some((a, near)), Some((b, far))) => {
                            ((a * far + b * near) / (near + far), near * far / (near + far))
                        }
                        (Some(tie), None) | (None, Some(tie)) => tie,
                        (None, None) => (steps[[lines[0], series]], 1.0),
                    };
                    // What the run's easiest gap has is noise, and the rest wanders.
                    let (cell, easiest) = (
                        [lines[gap], series],
                        before.map(|known| known + 1).or(after.map(|known| known - 1)).unwrap_or(gap),
                    );
                    let (whole, noise) = (
                        self.deviations[cell],
                        self.deviations[[lines[easiest], series]].min(self.deviations[cell]),
                    );
                    let share = crate::linalg::stats::ratio(noise, whole);
                    errors[cell] = whole
                        * (share * white[cell]
                            + (1.0 - share * share).sqrt() * wander / variance.sqrt()
                            + shift);
                });
            }
        }
        if self.is_turned { errors.reversed_axes() } else { errors }
    }
}
