//! Straight lines between the known values of a series.

use ndarray::{Array2, ArrayRef1, ArrayRef2};

/// Calls `visit` with each gap of a series, and the known places before and after it.
pub fn for_each_gap(series: &ArrayRef1<f64>, mut visit: impl FnMut(usize, Option<usize>, Option<usize>)) {
    let mut before = None;
    for after in (0..series.len()).filter(|&at| !series[at].is_nan()).map(Some).chain([None]) {
        (before.map_or(0, |known| known + 1)..after.unwrap_or(series.len()))
            .for_each(|gap| visit(gap, before, after));
        before = after;
    }
}

/// Down each column: level beyond the ends, and zero for an empty series.
pub fn interpolated(table: &ArrayRef2<f64>, times: &[f64]) -> Array2<f64> {
    let mut filled = crate::linalg::dense::row_major(table);
    for (series, mut filled) in table.columns().into_iter().zip(filled.columns_mut()) {
        for_each_gap(&series, |gap, before, after| {
            filled[gap] = match (before, after) {
                (Some(a), Some(b)) if times[b] > times[a] => {
                    series[a] + (series[b] - series[a]) * (times[gap] - times[a]) / (times[b] - times[a])
                }
                _ => before.or(after).map_or(0.0, |known| series[known]),
            };
        });
    }
    filled
}
