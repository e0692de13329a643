//! Order statistics and scales.

use super::Element;

/// The `position`-th smallest value, clamped to the last; 0 when there are none.
pub fn nth_smallest(values: impl IntoIterator<Item = f64>, position: usize) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    match values.len() {
        0 => 0.0,
        count => *values.select_nth_unstable_by(position.min(count - 1), f64::total_cmp).1,
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.into_iter().collect();
    let middle = values.len() / 2;
    nth_smallest(values, middle)
}

pub fn max_abs<'a, T: Element>(values: impl IntoIterator<Item = &'a T>) -> f64 {
    // Several times faster than `f64::max`, and passes over NaN too.
    values.into_iter().fold(0.0, |largest, value| if value.abs() > largest { value.abs() } else { largest })
}

/// The root mean square, safe from overflow, or 1 for all zeros: a unit to divide data by.
pub fn unit_of<'a, T: Element>(values: impl IntoIterator<Item = &'a T> + Copy) -> f64 {
    let largest = max_abs(values);
    if largest < f64::MIN_POSITIVE {
        return 1.0;
    }
    let inverse = 1.0 / largest;
    let (sum, count) = values
        .into_iter()
        .fold((0.0, 0.0), |(sum, count), value| (sum + value.mul_real(inverse).square(), count + 1.0));
    largest * f64::sqrt(sum / count)
}

/// The same for very many values, in one quick pass unless their squares come near the ends of a double's range.
pub fn unit_of_slice<T: Element>(values: &[T]) -> f64 {
    const SAFE: std::ops::Range<f64> = 1e-200..1e200;
    let numbers: &[f64] = bytemuck::cast_slice(values);
    let mean_square = super::dense::dot_slices(numbers, numbers) / values.len() as f64;
    if SAFE.contains(&mean_square) { mean_square.sqrt() } else { unit_of(values) }
}

/// `part / whole`, and 0 when the whole is 0.
#[inline]
pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// How many of the descending `values` exceed `share` of the first.
pub fn count_above(values: &ndarray::Array1<f64>, share: f64) -> usize {
    values.first().map_or(0, |first| count_over(values, share * first))
}

/// How many of the descending `values` exceed `level`.
pub fn count_over(values: &ndarray::Array1<f64>, level: f64) -> usize {
    values.iter().take_while(|&&value| value > level).count()
}

/// A Gaussian's standard deviation over the median of its absolute values.
pub const MEDIAN_TO_DEVIATION: f64 = 1.4826;

/// Zero when there are no values.
pub fn root_mean_square(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value * value, count + 1.0));
    ratio(sum, count).sqrt()
}

/// A running mean and variance that a large mean does not spoil (Welford's method). NaN is skipped.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    pub count: f64,
    pub mean: f64,
    scatter: f64,
}

impl Moments {
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        // Sums about the first value are nearly as safe, and spare a division for each.
        let mut values = values.filter(|value| !value.is_nan());
        let Some(first) = values.next() else { return Self::default() };
        let add = |(count, sum, squares), value: f64| {
            (count + 1.0, sum + (value - first), squares + (value - first).powi(2))
        };
        let (count, sum, squares): (f64, f64, f64) = values.fold((1.0, 0.0, 0.0), add);
        Self { count, mean: first + sum / count, scatter: (squares - sum * sum / count).max(0.0) }
    }

    #[inline]
    pub fn add(&mut self, value: f64) {
        if !value.is_nan() {
            let surprise = value - self.mean;
            self.count += 1.0;
            self.mean += surprise / self.count;
            self.scatter += surprise * (value - self.mean);
        }
    }

    #[inline]
    pub fn deviation(&self) -> f64 {
        ratio(self.scatter, self.count).sqrt()
    }
}

/// A median, and a deviation that gross errors do not move.
pub struct Robust {
    pub centre: f64,
    pub spread: f64,
}

impl Robust {
    /// Values that equal the median are passed over, so that the spread is zero only if all do.
    pub fn of(values: Vec<f64>) -> Self {
        let centre = median(values.iter().copied());
        let distances = values.into_iter().map(|value| (value - centre).abs());
        Self { centre, spread: median(distances.filter(|&distance| distance > 0.0)) * MEDIAN_TO_DEVIATION }
    }
}

/// What turns the residuals of a fit to `count` values, `spare` more than its unknowns, into a safe
/// stand-in for their noise. Few spare values can look quiet by chance. `None` if there are none.
pub fn small_sample_factor(count: usize, spare: usize) -> Option<f64> {
    const CAUTION: f64 = 4.0;
    (spare > 0).then(|| (count as f64 / spare as f64).sqrt() * (1.0 + CAUTION / spare as f64))
}

/// By how many standard errors the squares of `errors` lie below those of `rival`.
pub fn paired_z_score(errors: &[f64], rival: &[f64]) -> f64 {
    let pairs = || errors.iter().zip(rival);
    let gain = Moments::of(pairs().map(|(own, rival)| rival * rival - own * own));
    // The rival's square is (own + difference)², in which only the cross term is chance.
    let chance = Moments::of(pairs().map(|(own, rival)| 2.0 * own * (rival - own)));
    let standard_error = chance.mean.hypot(chance.deviation()) / gain.count.sqrt();
    if gain.mean == 0.0 { 0.0 } else { gain.mean / standard_error.max(f64::MIN_POSITIVE) }
}
