//! The first test: do a column's gaps lie in rows that are unlike any row in which it is known?
//!
//! It looks for some values of another column under which nearly every row is blank, takes those rows out, and looks again.

use std::collections::BTreeSet;

use super::sample::{FIRST_VALUE, LEFT, Sample, State};
use super::{Finding, MIN_EVIDENCE, evidence};
use crate::plan::condition::{Condition, Test};

/// Rows have no peers where there are this many gaps for each known cell.
const ODDS: f64 = 9.0;
/// And this many times the odds of the whole column.
const ABOVE_USUAL: f64 = 4.0;
/// This share of a column's gaps must have no peers.
const MIN_SHARE: f64 = 1.0 / 3.0;
/// A column that is blank in this share of its rows has few peers anywhere.
const MOSTLY: f64 = 2.0 / 3.0;
/// Fewer gaps are one case that was lost, though it may have several rows.
const MIN_GAPS: usize = 4;
const MAX_REGIONS: usize = 3;
/// Fewer runs of gaps in a series are outages, whatever happened at the time.
const MIN_RUNS: usize = 3;

/// Known cells, and gaps.
type Counts = [usize; 2];

/// Some bins of one column.
struct Region {
    col: usize,
    bins: Vec<usize>,
    /// Whether they run from one end of its values.
    is_tail: bool,
    counts: Counts,
}

fn sum(counts: &[Counts], bins: &[usize]) -> Counts {
    [0, 1].map(|which| bins.iter().map(|&bin| counts[bin][which]).sum())
}

struct Search<'a> {
    sample: &'a Sample<'a>,
    target: usize,
    is_predicted: bool,
    /// The places in the sample of the known cells and of the gaps that no region has taken yet.
    open: [Vec<usize>; 2],
}

/// A column that `is_predicted` closely is not doubtful for its many blanks alone, nor for blanks towards one end of an amount.
pub fn findings(sample: &Sample, col: usize, is_predicted: bool) -> Vec<Finding> {
    let states = &sample.columns[col].states;
    let open = [State::Known, State::Filled]
        .map(|state| (0..states.len()).filter(|&at| states[at] == state).collect::<Vec<_>>());
    let [known, gaps] = [open[0].len(), open[1].len()];
    let (mut search, mut findings) = (Search { sample, target: col, is_predicted, open }, Vec::new());
    while findings.len() < MAX_REGIONS
        && let Some(region) = search.best_region()
    {
        findings.push(search.take(&region));
    }
    if (gaps - search.open[1].len()) as f64 >= MIN_SHARE * gaps as f64 && !findings.is_empty() {
        return findings;
    }
    if gaps > 0 && sample.columns[col].not_applicable > known {
        let sentence = "It does not apply in most rows, so its other blanks may mean the same.".to_owned();
        return vec![Finding { sentence, spares: None }];
    }
    let share = gaps as f64 / (known + gaps) as f64;
    let sentence = format!(
        "It is blank in {:.0}% of its rows and hard to predict, so a blank may mean that there is none.",
        100.0 * share
    );
    Vec::from_iter((share > MOSTLY && !is_predicted).then_some(Finding { sentence, spares: None }))
}

impl Search<'_> {
    fn best_region(&self) -> Option<Region> {
        let (table, totals) = (self.sample.table, self.open.each_ref().map(Vec::len));
        let odds = ODDS.max(ABOVE_USUAL * totals[1] as f64 / totals[0].max(1) as f64);
        let is_timing = |col: usize| {
            table.has_order()
                && (table.columns()[col].is_time()
                    || table.layout.panel.as_ref().is_some_and(|panel| panel.time == Some(col)))
        };
        let needed = MIN_EVIDENCE + (table.columns().len() as f64).ln();
        let is_clear = |[known, gaps]: Counts| evidence([gaps, totals[1]], [known, totals[0]]) >= needed;
        let mut best: Option<Region> = None;
        for (col, column) in
            self.sample.columns.iter().enumerate().filter(|own| own.0 != self.target && !is_timing(own.0))
        {
            let mut counts = vec![[0; 2]; column.bin_count()];
            for (which, places) in self.open.iter().enumerate() {
                places.iter().for_each(|&at| counts[column.bins[at] as usize][which] += 1);
            }
            let mut candidates = vec![(vec![LEFT], false)];
            if !table.is_category(col) && (!self.is_predicted || table.columns()[col].is_time()) {
                candidates.push((tail(&counts, FIRST_VALUE..counts.len(), odds), true));
                candidates.push((tail(&counts, (FIRST_VALUE..counts.len()).rev(), odds), true));
            }
            if column.has_levels && foretold(&counts, odds).is_some_and(is_clear) {
                let is_blank = |&bin: &usize| {
                    counts[bin][1] > 1 && counts[bin][1] as f64 >= odds * counts[bin][0] as f64
                };
                candidates.push(((FIRST_VALUE..counts.len()).filter(is_blank).collect(), false));
            }
            for (bins, is_tail) in candidates {
                let region = Region { col, counts: sum(&counts, &bins), bins, is_tail };
                let [known, gaps] = region.counts;
                let gain = |[known, gaps]: Counts| gaps as f64 - odds * known as f64;
                let is_best = best.as_ref().is_none_or(|best| gain(region.counts) > gain(best.counts));
                if is_best
                    && gaps >= MIN_GAPS
                    && gaps as f64 >= odds * known as f64
                    && is_clear(region.counts)
                    && !self.is_outage(&region)
                {
                    best = Some(region);
                }
            }
        }
        best
    }

    fn contains(&self, region: &Region, at: usize) -> bool {
        region.bins.binary_search(&(self.sample.columns[region.col].bins[at] as usize)).is_ok()
    }

    /// Whether a region's gaps are a few runs of a series, which any column that drifts would set apart.
    fn is_outage(&self, region: &Region) -> bool {
        let table = self.sample.table;
        let is_sorted_file =
            table.is_category(region.col) && !table.columns().iter().any(|column| column.is_time());
        if !table.has_order() || table.is_key(region.col) || is_sorted_file {
            return false;
        }
        let (mut runs, mut count) = (vec![0; table.rows()], 0);
        for rows in table.sequences() {
            for run in rows.split(|&row| !table.cells[[row, self.target]].is_nan()) {
                count += 1;
                run.iter().for_each(|&row| runs[row] = count);
            }
        }
        let inside = self.open[1].iter().filter(|&&at| self.contains(region, at));
        inside.map(|&at| runs[self.sample.rows[at]]).collect::<BTreeSet<usize>>().len() < MIN_RUNS
    }

    fn take(&mut self, region: &Region) -> Finding {
        self.open = self
            .open
            .each_ref()
            .map(|places| places.iter().copied().filter(|&at| !self.contains(region, at)).collect());
        let (sample, col, [known, gaps]) = (self.sample, region.col, region.counts);
        let (ranges, is_time) = (&sample.columns[col].ranges, sample.table.columns()[col].is_time());
        let (first, last) = (region.bins[0], region.bins[region.bins.len() - 1]);
        let range = |bin: usize| ranges[bin - FIRST_VALUE];
        let (what, test) = if first == LEFT {
            ("is blank".to_owned(), Test::Known(true))
        } else if region.bins.len() == ranges.len() {
            ("has a value".to_owned(), Test::Known(false))
        } else if !region.is_tail || (first == last && range(first)[0] == range(first)[1]) {
            let values: Vec<f64> = region.bins.iter().map(|&bin| range(bin)[0]).collect();
            let what = if is_time {
                format!("is one of {} times", values.len())
            } else {
                format!("is {}", sample.listed(col, &values))
            };
            (what, Test::NotIn(values))
        } else if first == FIRST_VALUE {
            let what = if is_time {
                "is earliest".to_owned()
            } else {
                format!("is at most {}", sample.spelt(col, range(last)[1]))
            };
            (what, Test::Min(range(last + 1)[0]))
        } else {
            let what = if is_time {
                "is latest".to_owned()
            } else {
                format!("is at least {}", sample.spelt(col, range(first)[0]))
            };
            (what, Test::Max(range(first - 1)[1]))
        };
        let share = if known == 0 {
            "every row".to_owned()
        } else {
            format!("{}% of the rows", 100 * gaps / (known + gaps))
        };
        Finding {
            sentence: format!(
                "It is blank in {share} where {} {what}, so those blanks may mean that there is none.",
                sample.table.name(col)
            ),
            spares: Some(Condition { col, test }),
        }
    }
}

/// The first of `bins`, as many as have the most gaps beyond these `odds`. They are returned in order.
fn tail(counts: &[Counts], bins: impl Iterator<Item = usize> + Clone, odds: f64) -> Vec<usize> {
    let (mut gain, mut best) = (0.0, (0.0, 0));
    for (at, bin) in bins.clone().enumerate() {
        gain += counts[bin][1] as f64 - odds * counts[bin][0] as f64;
        if gain > best.0 {
            best = (gain, at + 1);
        }
    }
    let mut bins: Vec<usize> = bins.take(best.1).collect();
    bins.sort_unstable();
    bins
}

/// The known cells and the gaps that the other rows of their level would foretell to be blank, if that is mostly right.
/// Leaving each row out keeps small levels from being chosen by luck.
fn foretold(counts: &[Counts], odds: f64) -> Option<Counts> {
    let is_blank = |known: usize, gaps: usize| gaps > 0 && gaps as f64 >= odds * known as f64;
    let mut foretold = [0; 2];
    for &[known, gaps] in &counts[FIRST_VALUE..] {
        foretold[0] += if known > 0 && is_blank(known - 1, gaps) { known } else { 0 };
        foretold[1] += if gaps > 0 && is_blank(known, gaps - 1) { gaps } else { 0 };
    }
    // Half the odds allow for the rows of a level that are counted against each other.
    (foretold[1] as f64 > odds / 2.0 * foretold[0] as f64).then_some(foretold)
}
