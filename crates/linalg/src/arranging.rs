//! Puts entries in row-major order.
//!
//! Writing each straight to its row misses the processor's caches and page tables every time, so
//! they go first to a band of rows, and each band is then sorted by itself.

const BANDS: usize = 128;

/// Fills `indices` and `values` with the entries of the rows from `first_row` that begin at `starts`,
/// and skips the others. Returns whether any cell came twice.
pub fn arrange(
    entries: impl Iterator<Item = (u32, u32, f64)>,
    first_row: usize,
    starts: &[usize],
    indices: &mut [u32],
    values: &mut [f64],
) -> bool {
    let (rows, origin) = (starts.len() - 1, starts[0]);
    let shift = rows.div_ceil(BANDS).next_power_of_two().ilog2().min(u16::BITS);
    let mut next: Vec<usize> = starts.iter().step_by(1 << shift).map(|start| start - origin).collect();
    let mut rows_in_band = vec![0u16; values.len()];
    entries.for_each(|(row, col, value)| {
        let row = (row as usize).wrapping_sub(first_row);
        if row < rows {
            let slot = &mut next[row >> shift];
            (rows_in_band[*slot], indices[*slot], values[*slot]) =
                ((row & ((1 << shift) - 1)) as u16, col, value);
            *slot += 1;
        }
    });

    let (mut cells, mut has_repeats) = (Vec::new(), false);
    for top in (0..rows).step_by(1 << shift) {
        let starts = &starts[top..=rows.min(top + (1 << shift))];
        let band = starts[0] - origin..starts[starts.len() - 1] - origin;
        let (indices, values) = (&mut indices[band.clone()], &mut values[band.clone()]);
        let mut ends: Vec<usize> = starts.iter().map(|start| start - starts[0]).collect();
        cells.resize(band.len(), (0, 0.0));
        for ((&row, &col), &value) in rows_in_band[band].iter().zip(&*indices).zip(&*values) {
            cells[ends[usize::from(row)]] = (col, value);
            ends[usize::from(row)] += 1;
        }
        let mut keys = Vec::new();
        for row in starts.windows(2).map(|pair| pair[0] - starts[0]..pair[1] - starts[0]) {
            let cells = &cells[row.clone()];
            // Plain integers sort much faster than pairs.
            keys.clear();
            keys.extend(cells.iter().zip(0..).map(|(cell, place)| u64::from(cell.0) << 32 | place));
            keys.sort_unstable();
            for (slot, &key) in row.clone().zip(&keys) {
                (indices[slot], values[slot]) = cells[key as u32 as usize];
            }
            has_repeats |= indices[row].windows(2).any(|pair| pair[0] == pair[1]);
        }
    }
    has_repeats
}
