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
    values.into_iter().fold(0.0, |largest, value| largest.max(value.abs()))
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

/// `part / whole`, and 0 when the whole is 0.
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
