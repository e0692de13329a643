//! Many problems that share their vectors, as the voxels of a diffusion scan do.
//!
//! The design is factored once. With orthonormal columns `Q` for its range, a row of values `y` has the
//! coordinates `yQ`, and a fixed map turns those into the matrix of least norm.

use std::f64::consts::SQRT_2;

use ndarray::{Array1, Array2, Array3, ArrayViewMut1, ArrayViewMut2, Axis, Ix2};

use super::noisy::{HALF_WEIGHT, LEAST_OVERSAMPLING, OUTLIER, SMOOTHING, SUSPECT};
use super::{Algorithm, Loss, Run, Settings};
use crate::array::Array;
use crate::error::{Code, Error, Result};
use crate::iteration::{StopReason, WarningCode};
use crate::linalg::Element;
use crate::linalg::dense::{
    Cholesky, Svd, eigenvalues, flat, flat_mut, inner, mul, mul_into, mul_over, row_major, scale_columns,
    scale_rows, scaled,
};
use crate::linalg::stats::{MEDIAN_TO_DEVIATION, count_above, max_abs, median, ratio, unit_of};
use crate::linalg::threads::{cores, map_each};
use crate::problems::{Cost, Inputs};

/// The values that a thread takes at a time, which stay in its cache; and such blocks between two looks at the clock.
const BLOCK: (usize, usize) = (1 << 14, 64);
/// A direction that is seen this much more weakly than the best is not seen.
const UNSEEN: f64 = 1e-10;
/// Rounds of reweighting, for Cauchy's weights and for ℓ1.
const ROUNDS: (usize, usize) = (8, 40);
/// Residuals below this share of the values are rounding.
const ROUNDING: f64 = 1e-12;

pub fn check(inputs: &Inputs, settings: &Settings) -> Result<Cost> {
    let (count, size) = inputs.measurement_shape()?;
    let unsuited = [
        ("algorithm", settings.algorithm != Algorithm::Auto),
        ("delta", settings.delta.is_some()),
        ("loss", settings.loss == Some(Loss::Max)),
        ("initial", inputs.has("initial")),
        ("warm_start", inputs.has("warm.matrix")),
    ];
    if let Some((field, _)) = unsuited.into_iter().find(|field| field.1) {
        let detail = format!(
            "Many rows of values are fitted directly, under l2 or l1. Leave out {field}, or send one row."
        );
        return Err(Error::new(Code::UnusedSetting, detail).in_field(field));
    }
    crate::problems::check_side("vectors", size)?;
    let (problems, m) = (inputs.shape("values")[0] as f64, count as f64);
    let parts = inputs.element_bytes() / 8.0 * (size as f64).powi(2);
    Ok(Cost {
        bytes: 8.0 * (problems * (1.2 * m + parts) + 6.0 * m * parts + 6.0 * m.min(parts).powi(2)),
        work: m * parts * (2.0 * problems + 10.0 * m.min(parts)),
        advice: "Send fewer rows of values, or shorter vectors.",
    })
}

struct Design {
    /// `Q`, and minus its transpose.
    range: Array2<f64>,
    back: Array2<f64>,
    /// From the coordinates to the real parts of the matrix's cells.
    to_cells: Array2<f64>,
    unknowns: usize,
    size: usize,
    loss: Option<Loss>,
    /// What the values are multiplied by before they are squared.
    scale: f64,
    /// The norm of a matrix's error for noise of size 1.
    magnification: f64,
}

/// The worst of some problems.
#[derive(Default)]
struct Figures {
    largest_residual: f64,
    relative_residual: f64,
    noise: f64,
    error: f64,
    smallest_eigenvalue: Option<f64>,
    outliers: Vec<i64>,
}

impl Figures {
    fn add(&mut self, other: Self) {
        self.largest_residual = self.largest_residual.max(other.largest_residual);
        self.relative_residual = self.relative_residual.max(other.relative_residual);
        (self.noise, self.error) = (self.noise.max(other.noise), self.error.max(other.error));
        self.smallest_eigenvalue =
            self.smallest_eigenvalue.into_iter().chain(other.smallest_eigenvalue).reduce(f64::min);
        self.outliers.extend(other.outliers);
    }
}

pub fn solve<T: Element>(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let (vectors, mut values) =
        (inputs.take_required::<T, Ix2>("vectors"), inputs.take_required::<f64, Ix2>("values"));
    let ((problems, count), size) = (values.dim(), vectors.ncols());
    let unit = unit_of(values.slice(ndarray::s![..;problems.div_ceil(BLOCK.1), ..]));
    let design = Design::of(&vectors, run.settings.loss, 1.0 / unit)?;
    let (mut matrices, rows) = (Array3::<T>::zeros((problems, size, size)), BLOCK.0.div_ceil(count));
    let (mut worst, mut done) = (Figures::default(), 0);
    run.monitor.phase("solve");
    let blocks = values
        .axis_chunks_iter_mut(Axis(0), rows)
        .zip(flat_mut(&mut matrices).chunks_mut(rows * size * size));
    let mut blocks = blocks.zip((0..).step_by(rows));
    while done < problems && (done == 0 || !run.monitor.interrupted()) {
        let round: Vec<_> = blocks.by_ref().take(cores() * BLOCK.1).collect();
        done = problems.min(done + round.len() * rows);
        let least = worst.smallest_eigenvalue;
        for figures in
            map_each(round, |((values, matrices), first)| design.fit(values, matrices, first, least))
        {
            worst.add(figures?);
        }
        run.monitor.step(worst.largest_residual, worst.relative_residual);
    }
    if done < problems {
        let message =
            format!("Only the first {done} rows were reached; the others' matrices are left as zero.");
        run.report.warn(WarningCode::PartialStack, message);
    }
    let stop = run.monitor.halted().filter(|_| done < problems).unwrap_or(StopReason::Direct);
    let has_spare = count > design.range.ncols();
    if run.solved(Algorithm::MinNorm, stop) {
        match design.unknowns {
            unknowns if count < unknowns => super::warn_of_too_few(count, unknowns, run),
            unknowns if design.range.ncols() < unknowns => super::warn_of_blindness(unknowns, run),
            _ => run.estimate_error(has_spare.then_some(worst.error)),
        }
    }
    let report = &mut run.report;
    (report.relative_residual, report.max_residual) = (worst.relative_residual, Some(worst.largest_residual));
    (report.noise_std, report.smallest_eigenvalue) =
        (has_spare.then_some(worst.noise * unit), worst.smallest_eigenvalue);
    let rounding = 1e-9 * max_abs(matrices.index_axis(Axis(0), 0));
    if let Some(smallest) = worst.smallest_eigenvalue.filter(|&smallest| smallest < -rounding) {
        super::warn_of_negative(smallest, "A matrix of the stack", run);
    }
    run.keep("outliers", Array::vector(worst.outliers));
    run.keep("residuals", values);
    run.keep("matrix", Array::from_elements(matrices));
    Ok(())
}

impl Design {
    fn of<T: Element>(vectors: &Array2<T>, loss: Option<Loss>, scale: f64) -> Result<Self> {
        let (size, unit) = (vectors.ncols(), unit_of(vectors));
        let vectors = scaled(vectors, 1.0 / unit);
        // Each unknown is a part of a cell on or below the diagonal.
        let cells = (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)));
        let unknowns: Vec<_> = cells
            .flat_map(|(i, j)| (0..if i == j { 1 } else { T::PARTS }).map(move |part| (i, j, part)))
            .collect();
        let Svd { left, values, right } = {
            let svd = Svd::of(&Array2::from_shape_fn((vectors.nrows(), unknowns.len()), |(k, at)| {
                let (i, j, part) = unknowns[at];
                let cell = vectors[[k, i]] * vectors[[k, j]].conj();
                [cell.re(), cell.im()][part] * if i == j { 1.0 } else { SQRT_2 }
            }))?;
            svd.truncated(count_above(&svd.values, UNSEEN))
        };
        let inverses = values.recip() / unit / unit;
        let (to_unknowns, mut to_cells) =
            (scale_columns(&right, &inverses), Array2::zeros((values.len(), size * size * T::PARTS)));
        for (map, &(i, j, part)) in to_unknowns.outer_iter().zip(&unknowns) {
            let share = if i == j { 1.0 } else { 1.0 / SQRT_2 };
            to_cells.column_mut((j * size + i) * T::PARTS + part).assign(&(&map * [share, -share][part]));
            to_cells.column_mut((i * size + j) * T::PARTS + part).assign(&(&map * share));
        }
        let (back, range) = (-row_major(&left.t()), row_major(&left));
        let magnification = unit_of(&inverses) * (inverses.len() as f64).sqrt();
        Ok(Self { range, back, to_cells, unknowns: unknowns.len(), size, loss, scale, magnification })
    }

    /// Turns a block of `values` into their residuals. `least` is the smallest eigenvalue so far.
    fn fit<T: Element>(
        &self,
        mut values: ArrayViewMut2<f64>,
        matrices: &mut [T],
        first: usize,
        least: Option<f64>,
    ) -> Result<Figures> {
        let (count, rank) = self.range.dim();
        let mut coordinates = mul(&values, &self.range);
        mul_into(&coordinates, &self.back, &mut values);
        let (mut figures, mut noises) =
            (Figures { smallest_eigenvalue: least, ..Figures::default() }, Vec::new());
        let may_resist = self.loss == Some(Loss::L1)
            || (self.loss.is_none() && count as f64 >= LEAST_OVERSAMPLING * rank as f64);
        for ((mut residuals, coordinates), row) in
            values.outer_iter_mut().zip(coordinates.outer_iter_mut()).zip(first..)
        {
            let fitted = sizes(flat(&coordinates), self.scale)[2];
            let ([mut largest, total, mut squares], mut kept) = (sizes(flat(&residuals), self.scale), count);
            // The mean size is far cheaper than the median, and rules out most rows.
            let is_suspect = self.loss.is_some() || largest > (SUSPECT - 0.5) * total / count as f64;
            if may_resist && is_suspect && squares > ROUNDING.powi(2) * fitted {
                let is_outlier = self.resist(residuals.view_mut(), coordinates)?;
                let inliers = residuals.iter().zip(&is_outlier).filter(|value| !value.1);
                (kept, squares) =
                    inliers.fold((0, 0.0), |sum, value| (sum.0 + 1, sum.1 + (value.0 * self.scale).powi(2)));
                largest = max_abs(&residuals) * self.scale;
                figures
                    .outliers
                    .extend((0..count).filter(|&at| is_outlier[at]).map(|at| (row * count + at) as i64));
            }
            figures.largest_residual = figures.largest_residual.max(largest / self.scale);
            figures.relative_residual = figures.relative_residual.max(ratio(squares, squares + fitted));
            noises.push(ratio(squares, kept.saturating_sub(rank) as f64).sqrt());
        }
        figures.relative_residual = figures.relative_residual.sqrt();
        let shape = (values.nrows(), self.to_cells.ncols());
        let mut cells =
            ArrayViewMut2::from_shape(shape, bytemuck::cast_slice_mut(matrices)).expect("whole matrices");
        mul_over(&coordinates, &self.to_cells, &mut cells);
        let mut scratch = Vec::new();
        for (matrix, noise) in matrices.chunks_exact(self.size * self.size).zip(noises) {
            let size =
                sizes(bytemuck::cast_slice(matrix), self.scale / self.magnification.max(f64::MIN_POSITIVE))
                    [2]
                .sqrt();
            (figures.noise, figures.error) =
                (figures.noise.max(noise), figures.error.max(ratio(noise, size)));
            if !figures
                .smallest_eigenvalue
                .is_some_and(|least| lies_above(matrix, self.size, least, &mut scratch))
            {
                let matrix =
                    ndarray::ArrayView2::from_shape((self.size, self.size), matrix).expect("one matrix");
                let all = eigenvalues(&matrix)?.into_iter().chain(figures.smallest_eigenvalue);
                figures.smallest_eigenvalue = all.reduce(f64::min);
            }
        }
        Ok(figures)
    }

    /// Fits one row again, as `noisy` does a single problem. Returns which values are outliers.
    fn resist(
        &self,
        mut residuals: ArrayViewMut1<f64>,
        mut coordinates: ArrayViewMut1<f64>,
    ) -> Result<Vec<bool>> {
        let (count, rank) = self.range.dim();
        let floor = ROUNDING * max_abs(&residuals);
        let spread = |residuals: &ArrayViewMut1<f64>| {
            let spare_share = (1.0 - rank as f64 / count as f64).max(0.1);
            (median(residuals.iter().map(|residual| residual.abs())) * MEDIAN_TO_DEVIATION
                / spare_share.sqrt())
            .max(floor)
        };
        if self.loss.is_none() && max_abs(&residuals) <= SUSPECT * spread(&residuals) {
            return Ok(vec![false; count]);
        }
        let mut refit = |residuals: &mut ArrayViewMut1<f64>, weights: Array1<f64>| -> Result<()> {
            let weighted = scale_rows(&self.range, &weights);
            let step =
                Cholesky::regularised(&inner(&weighted, &self.range))?.solve(&residuals.dot(&weighted));
            *residuals -= &self.range.dot(&step);
            coordinates += &step;
            Ok(())
        };
        for _ in 0..if self.loss.is_some() { ROUNDS.1 } else { ROUNDS.0 } {
            let noise = spread(&residuals);
            let weights = residuals.mapv(|residual| match self.loss {
                Some(_) => noise / residual.abs().max(SMOOTHING * noise),
                None => 1.0 / (1.0 + (residual / HALF_WEIGHT / noise).powi(2)),
            });
            refit(&mut residuals, weights)?;
        }
        let cutoff = OUTLIER * spread(&residuals);
        let is_outlier: Vec<bool> = residuals.iter().map(|residual| residual.abs() > cutoff).collect();
        if self.loss.is_none() {
            refit(&mut residuals, is_outlier.iter().map(|&outlier| f64::from(!outlier)).collect())?;
        }
        Ok(is_outlier)
    }
}

/// Of `values` times `scale`: the largest size, the sum of the sizes, and the sum of the squares.
fn sizes(values: &[f64], scale: f64) -> [f64; 3] {
    // Separate sums let the compiler use vector registers.
    const LANES: usize = 4;
    let add = |[largest, total, squares]: [f64; 3], [size, sum, square]: [f64; 3]| {
        [if size > largest { size } else { largest }, total + sum, squares + square]
    };
    let of = |value: &f64| [(value * scale).abs(), (value * scale).abs(), (value * scale).powi(2)];
    let (blocks, rest) = values.as_chunks::<LANES>();
    let mut lanes = [[0.0; LANES]; 3];
    for block in blocks {
        for lane in 0..LANES {
            [lanes[0][lane], lanes[1][lane], lanes[2][lane]] =
                add(lanes.map(|sums| sums[lane]), of(&block[lane]));
        }
    }
    (0..LANES).map(|lane| lanes.map(|sums| sums[lane])).chain(rest.iter().map(of)).fold([0.0; 3], add)
}

/// Whether no eigenvalue is below `level`, by elimination, which is far cheaper than finding them.
fn lies_above<T: Element>(matrix: &[T], size: usize, level: f64, rest: &mut Vec<T>) -> bool {
    rest.clear();
    rest.extend_from_slice(matrix);
    (0..size).all(|k| {
        let pivot = rest[k * size + k].re() - level;
        for i in k + 1..size {
            let share = if pivot > 0.0 { rest[i * size + k].div_real(pivot) } else { T::zero() };
            (k + 1..=i)
                .for_each(|j| rest[i * size + j] = rest[i * size + j] - share * rest[j * size + k].conj());
        }
        pivot > 0.0 || (pivot == 0.0 && (k + 1..size).all(|i| rest[i * size + k] == T::zero()))
    })
}
