//! A scan's unknowns: the image, and the probe's incoherent modes.

use ndarray::{Array1, Array2, Array3, ArrayView2, s};

use crate::error::Result;
use crate::linalg::Complex64;
use crate::linalg::dense::{Eigen, first_columns, flat, inner, mul, norm, row_major, scaled};
use crate::linalg::krylov::Vector;
use crate::linalg::stats::{count_above, ratio};

/// A new mode starts with this share of the probe's amplitude.
const NEW_MODE: f64 = 0.2;

#[derive(Clone)]
pub struct Model {
    /// The image's pixels, and then each mode's.
    pub cells: Array1<Complex64>,
    pixels: usize,
    window: [usize; 2],
}

impl Vector for Model {
    fn inner(&self, other: &Self) -> f64 {
        self.cells.inner(&other.cells)
    }

    fn blend(&mut self, keep: f64, add: f64, other: &Self) {
        self.cells.blend(keep, add, &other.cells);
    }
}

impl Model {
    pub fn new(image: &[Complex64], modes: &[Complex64], window: [usize; 2]) -> Self {
        Self { cells: [image, modes].concat().into(), pixels: image.len(), window }
    }

    pub fn with_cells(&self, cells: Array1<Complex64>) -> Self {
        Self { cells, ..*self }
    }

    pub fn image(&self) -> &[Complex64] {
        &flat(&self.cells)[..self.pixels]
    }

    pub fn modes(&self) -> &[Complex64] {
        &flat(&self.cells)[self.pixels..]
    }

    pub fn mode_count(&self) -> usize {
        self.modes().len() / (self.window[0] * self.window[1])
    }

    /// The image as one column.
    pub fn factor(&self) -> Array2<Complex64> {
        Array2::from_shape_vec((self.pixels, 1), self.image().to_vec()).expect("one column")
    }

    pub fn probe(&self) -> Array3<Complex64> {
        let shape = (self.mode_count(), self.window[0], self.window[1]);
        Array3::from_shape_vec(shape, self.modes().to_vec()).expect("whole modes")
    }

    /// A column for each mode.
    fn by_mode(&self) -> Array2<Complex64> {
        let shape = (self.mode_count(), self.window[0] * self.window[1]);
        row_major(&ArrayView2::from_shape(shape, self.modes()).expect("whole modes").t())
    }

    /// The share of this probe that no multiple of the first mode of `other` accounts for.
    pub fn departure_from(&self, other: &Self) -> f64 {
        let (own, given) = (self.by_mode(), first_columns(&other.by_mode(), 1));
        (1.0 - ratio(norm(&inner(&given, &own)), norm(&given) * norm(&own)).powi(2)).max(0.0).sqrt()
    }

    /// With `count` modes. The new ones are the first times powers of the coordinates, as a laser's are.
    pub fn with_modes(&self, count: usize) -> Self {
        let ([height, width], all) = (self.window, self.by_mode());
        let orders = (1..).flat_map(|order| (0..=order).map(move |down| (down, order - down)));
        let orders = orders
            .filter(|&(down, across)| (down == 0 || height > 1) && (across == 0 || width > 1 || height == 1));
        let along = |at: usize, length: usize| (at as f64 + 0.5) / length as f64 - 0.5;
        let mut cells = self.cells.to_vec();
        for (down, across) in orders.skip(self.mode_count() - 1).take(count.saturating_sub(self.mode_count()))
        {
            let shape =
                |at: usize| along(at / width, height).powi(down) * along(at % width, width).powi(across);
            let mode: Array1<Complex64> =
                all.slice(s![.., 0]).indexed_iter().map(|(at, value)| value * shape(at)).collect();
            cells.extend(scaled(&mode, ratio(NEW_MODE * norm(&all), norm(&mode))));
        }
        self.with_cells(cells.into())
    }

    /// The same frames from orthogonal modes, brightest first, whose amplitudes together are `size`. Modes
    /// with less than the share `faint` of the first's power are dropped.
    pub fn tidied(&self, size: f64, faint: Option<f64>) -> Result<Self> {
        let modes = self.by_mode();
        let Eigen { values, vectors } = Eigen::of(&inner(&modes, &modes))?;
        let kept = faint.map_or(values.len(), |share| count_above(&values, share).max(1));
        let modes = mul(&modes, &first_columns(&vectors, kept));
        let factor = if norm(&modes) > 0.0 && size > 0.0 { size / norm(&modes) } else { 1.0 };
        let image = scaled(&self.factor(), 1.0 / factor);
        Ok(Self::new(flat(&image), flat(&scaled(&row_major(&modes.t()), factor)), self.window))
    }
}
