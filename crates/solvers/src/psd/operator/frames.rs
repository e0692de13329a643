//! Designs whose measurements come in frames, each a fast transform of the signal. The frames are
//! shared among the cores, and each is edited while it is still in cache.

use std::sync::{Mutex, PoisonError};

use ndarray::{Array1, Array2};

use super::{Edit, Operator};
use crate::linalg::Complex64;
use crate::linalg::dense::{flat, flat_mut};
use crate::linalg::threads::{map_parts, parts_for, piece};

/// A transform's multiply-adds for each measurement, roughly.
const WORK_FOR_A_MEASUREMENT: usize = 40;

/// A design's transforms, already scaled. They may keep the signal in an order of their own.
pub trait Frames: Sync {
    fn count(&self) -> usize;
    /// Measurements in one frame.
    fn length(&self) -> usize;
    fn scale(&self) -> f64;
    /// Of each of a frame's vectors: its squared length over its dimension.
    fn gain(&self, frame: usize) -> f64;
    fn coverage(&self) -> &Array1<f64>;
    fn links_all_coordinates(&self) -> bool;
    fn has_local_minima(&self) -> bool;
    fn forward(
        &self,
        frame: usize,
        signal: &[Complex64],
        field: &mut [Complex64],
        scratch: &mut Vec<Complex64>,
    );
    /// Adds the adjoint of [`Self::forward`] to `signal`. It may spoil `field`.
    fn add_adjoint(
        &self,
        frame: usize,
        field: &mut [Complex64],
        signal: &mut [Complex64],
        scratch: &mut Vec<Complex64>,
    );

    /// Whether [`Self::misread`] does anything.
    fn misreads(&self) -> bool {
        false
    }

    /// As [`Operator::misread`], for one frame.
    fn misread(&self, _values: &mut [f64], _back: bool) {}

    /// Copies a signal into the transforms' own order, or with `back` out of it.
    fn reorder(&self, source: &[Complex64], target: &mut [Complex64], _back: bool) {
        target.copy_from_slice(source);
    }
}

/// One thread's buffers, which are kept from one product to the next.
#[derive(Default)]
struct Workspace {
    fields: Vec<Complex64>,
    sums: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

pub struct Framed {
    frames: Box<dyn Frames>,
    workspaces: Mutex<Vec<Workspace>>,
}

/// Changes one frame's fields, one for each column, given the number of its first measurement.
type FrameEdit<'a> = &'a (dyn Fn(usize, &mut [Complex64], &mut [f64]) -> f64 + Sync);

impl Framed {
    pub fn new(frames: impl Frames + 'static) -> Self {
        Self { frames: Box::new(frames), workspaces: Mutex::default() }
    }

    /// For each frame: transforms `factor` if there is one, edits, and if it `returns`, transforms back.
    fn sweep(
        &self,
        factor: Option<&Array2<Complex64>>,
        rank: usize,
        returns: bool,
        mut state: &mut [f64],
        edit: FrameEdit,
    ) -> (Array2<Complex64>, f64) {
        let (frames, size) = (&*self.frames, self.shape().1);
        let (length, stride) = (frames.length(), state.len() / frames.count());
        let mut columns = vec![Complex64::default(); rank * size];
        if let Some(factor) = factor {
            let by_column = factor.t();
            let by_column = by_column.as_standard_layout();
            flat(&by_column)
                .chunks(size)
                .zip(columns.chunks_mut(size))
                .for_each(|(source, target)| frames.reorder(source, target, false));
        }
        let parts = parts_for(frames.count() * length * rank * WORK_FOR_A_MEASUREMENT).min(frames.count());
        let mut spare = std::mem::take(&mut *self.workspaces.lock().unwrap_or_else(PoisonError::into_inner));
        let shares = (0..parts).map(|part| {
            let range = piece(frames.count(), part, parts);
            (
                state.split_off_mut(..range.len() * stride).expect("a share of the state"),
                range,
                spare.pop().unwrap_or_default(),
            )
        });
        let shares = map_parts(shares.collect(), |(state, range, mut own)| {
            own.fields.resize(rank * length, Complex64::default());
            own.sums.clear();
            own.sums.resize(if returns { rank * size } else { 0 }, Complex64::default());
            let mut sum = 0.0;
            for (index, frame) in range.enumerate() {
                for (signal, field) in
                    columns.chunks(size).zip(own.fields.chunks_mut(length)).filter(|_| factor.is_some())
                {
                    frames.forward(frame, signal, field, &mut own.scratch);
                }
                sum += edit(frame * length, &mut own.fields, &mut state[index * stride..][..stride]);
                for (signal, field) in own.sums.chunks_mut(size).zip(own.fields.chunks_mut(length)) {
                    frames.add_adjoint(frame, field, signal, &mut own.scratch);
                }
            }
            (own, sum)
        });
        let (mut workspaces, sums): (Vec<Workspace>, Vec<f64>) = shares.into_iter().unzip();
        let (first, rest) = workspaces.split_first_mut().expect("at least one part");
        rest.iter()
            .for_each(|other| first.sums.iter_mut().zip(&other.sums).for_each(|(sum, value)| *sum += value));
        first
            .sums
            .chunks(size)
            .zip(columns.chunks_mut(size))
            .for_each(|(source, target)| frames.reorder(source, target, true));
        *self.workspaces.lock().unwrap_or_else(PoisonError::into_inner) = workspaces;
        let combined = match rank {
            1 => Array2::from_shape_vec((size, 1), columns).expect("one column"),
            _ => Array2::from_shape_fn((size, rank), |(row, col)| columns[col * size + row]),
        };
        (combined, sums.iter().sum())
    }
}

impl Operator<Complex64> for Framed {
    fn shape(&self) -> (usize, usize) {
        (self.frames.count() * self.frames.length(), self.frames.coverage().len())
    }

    fn scale(&self) -> f64 {
        self.frames.scale()
    }

    fn gains(&self) -> Array1<f64> {
        let of_frame = |frame: usize| std::iter::repeat_n(self.frames.gain(frame), self.frames.length());
        self.misread((0..self.frames.count()).flat_map(of_frame).collect(), false)
    }

    fn misread(&self, mut values: Array1<f64>, back: bool) -> Array1<f64> {
        flat_mut(&mut values)
            .chunks_mut(self.frames.length())
            .for_each(|frame| self.frames.misread(frame, back));
        values
    }

    fn coverage(&self) -> Option<&Array1<f64>> {
        Some(self.frames.coverage())
    }

    fn links_all_coordinates(&self, _: &Array1<f64>) -> bool {
        self.frames.links_all_coordinates()
    }

    fn has_local_minima(&self) -> bool {
        self.frames.has_local_minima()
    }

    fn project(&self, factor: &Array2<Complex64>) -> Array2<f64> {
        let (rank, length) = (factor.ncols(), self.frames.length());
        let mut projection = Array2::zeros((self.shape().0, 2 * rank));
        self.sweep(Some(factor), rank, false, flat_mut(&mut projection), &|_, fields, rows| {
            let rows: &mut [Complex64] = bytemuck::cast_slice_mut(rows);
            for (col, field) in fields.chunks(length).enumerate() {
                rows[col..].iter_mut().step_by(rank).zip(field).for_each(|(slot, value)| *slot = *value);
            }
            0.0
        });
        projection
    }

    fn combine(&self, coefficients: &Array2<f64>) -> Array2<Complex64> {
        let (rank, length) = (coefficients.ncols() / 2, self.frames.length());
        let rows: &[Complex64] = bytemuck::cast_slice(flat(coefficients));
        let fill: FrameEdit = &|first, fields, _| {
            for (col, field) in fields.chunks_mut(length).enumerate() {
                field
                    .iter_mut()
                    .zip(rows[first * rank + col..].iter().step_by(rank))
                    .for_each(|(slot, value)| *slot = *value);
            }
            0.0
        };
        self.sweep(None, rank, true, &mut [], fill).0
    }

    fn normal_product(
        &self,
        base: &Array2<f64>,
        weights: &Array1<f64>,
        direction: &Array2<Complex64>,
    ) -> Array2<Complex64> {
        if self.frames.misreads() {
            return self.pulled(base, &(self.products(base, &self.project(direction)) * weights));
        }
        let (rank, length) = (direction.ncols(), self.frames.length());
        let (base, weights): (&[Complex64], _) = (bytemuck::cast_slice(flat(base)), flat(weights));
        let along = |a: &Complex64, b: &Complex64| a.re * b.re + a.im * b.im;
        let linearise: FrameEdit = &|first, fields, _| {
            let (base, weights) = (&base[first * rank..][..length * rank], &weights[first..]);
            if rank == 1 {
                fields
                    .iter_mut()
                    .zip(base)
                    .zip(weights)
                    .for_each(|((field, base), weight)| *field = base * (weight * along(field, base)));
                return 0.0;
            }
            for (at, (base, weight)) in base.chunks_exact(rank).zip(weights).enumerate() {
                let change =
                    weight * (0..rank).map(|col| along(&fields[col * length + at], &base[col])).sum::<f64>();
                (0..rank).for_each(|col| fields[col * length + at] = base[col] * change);
            }
            0.0
        };
        self.sweep(Some(direction), rank, true, &mut [], linearise).0
    }

    fn round_trip(
        &self,
        signal: &Array2<Complex64>,
        state: &mut [f64],
        edit: Edit,
    ) -> (Array2<Complex64>, f64) {
        self.sweep(Some(signal), 1, true, state, &|first, field, state| {
            edit(first, bytemuck::cast_slice_mut(field), state)
        })
    }
}
