//! Compressed sparse rows.

use std::ops::Range;

use super::threads;

/// A sparse matrix with each row's entries in ascending column order.
#[derive(Clone)]
pub struct Sparse {
    cols: usize,
    starts: Vec<usize>,
    indices: Vec<u32>,
    pub values: Vec<f64>,
}

impl Sparse {
    /// Builds from entries in any order. Repeated cells are averaged.
    pub fn from_entries(
        (rows, cols): (usize, usize),
        entries: impl Iterator<Item = (u32, u32, f64)> + Clone,
    ) -> Self {
        let mut starts = vec![0; rows + 1];
        entries.clone().for_each(|(row, _, _)| starts[row as usize + 1] += 1);
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        let (mut indices, mut values) = (vec![0; starts[rows]], vec![0.0; starts[rows]]);
        let mut next = starts.clone();
        entries.for_each(|(row, col, value)| {
            let slot = &mut next[row as usize];
            (indices[*slot], values[*slot]) = (col, value);
            *slot += 1;
        });
        let mut matrix = Self { cols, starts, indices, values };
        if (0..rows).any(|row| !matrix.row(row).0.is_sorted_by(|a, b| a < b)) {
            matrix.sort_and_merge();
        }
        matrix
    }

    fn sort_and_merge(&mut self) {
        let mut row: Vec<(u32, f64)> = Vec::new();
        let mut kept = 0;
        for index in 0..self.rows() {
            let (indices, values) = self.row(index);
            row.clear();
            row.extend(indices.iter().copied().zip(values.iter().copied()));
            row.sort_unstable_by_key(|entry| entry.0);
            self.starts[index] = kept;
            for cell in row.chunk_by(|a, b| a.0 == b.0) {
                self.indices[kept] = cell[0].0;
                self.values[kept] = cell.iter().map(|entry| entry.1 / cell.len() as f64).sum();
                kept += 1;
            }
        }
        let rows = self.rows();
        self.starts[rows] = kept;
        self.indices.truncate(kept);
        self.values.truncate(kept);
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.rows(), self.cols)
    }

    /// The number of stored entries.
    pub fn count(&self) -> usize {
        self.values.len()
    }

    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> (&[u32], &[f64]) {
        (&self.indices[self.span(row)], &self.values[self.span(row)])
    }

    /// The column of the entry at this place in row-major order.
    #[inline(always)]
    pub fn column_of(&self, entry: usize) -> Option<usize> {
        self.indices.get(entry).map(|&col| col as usize)
    }

    pub fn entries(&self) -> impl Iterator<Item = (u32, u32, f64)> + Clone {
        (0..self.rows()).flat_map(|row| {
            let (indices, values) = self.row(row);
            indices.iter().zip(values).map(move |(&col, &value)| (row as u32, col, value))
        })
    }

    pub fn transposed(&self) -> Self {
        let swapped = self.entries().map(|(row, col, value)| (col, row, value));
        Self::from_entries((self.cols, self.rows()), swapped)
    }

    /// The entries whose row and column `keep` accepts.
    pub fn filtered(&self, keep: impl Fn(usize, usize) -> bool) -> Self {
        let kept = self.entries().filter(|&(row, col, _)| keep(row as usize, col as usize));
        Self::from_entries(self.shape(), kept)
    }

    /// The number of entries in each row, and in each column.
    pub fn degrees(&self) -> [Vec<usize>; 2] {
        let mut by_column = vec![0; self.cols];
        self.indices.iter().for_each(|&col| by_column[col as usize] += 1);
        [(0..self.rows()).map(|row| self.span(row).len()).collect(), by_column]
    }

    /// Row ranges of about equal entry counts, one for each thread that the work deserves.
    pub fn partition(&self, work_per_entry: usize) -> Vec<Range<usize>> {
        let parts = threads::parts_for(self.count() * work_per_entry);
        let edge = |part: usize| match part {
            _ if part == parts => self.rows(),
            _ => self.starts.partition_point(|&start| start < self.count() * part / parts),
        };
        (0..parts).map(|part| edge(part)..edge(part + 1)).collect()
    }
}
