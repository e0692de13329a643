//! The second test: do a column's fills break what its known cells obey, far more often than those do?

use ndarray::Array1;

use super::sample::{FIRST_VALUE, Sample};
use super::{MIN_EVIDENCE, evidence};
use crate::linalg::stats::Moments;
use crate::table::{are_equal, distinct};

/// Fewer known cells obey anything by chance.
const MIN_KNOWN: usize = 20;
/// A ratio is out of range beyond this factor from every known one.
const BEYOND: f64 = 2.0;
/// A model misses a usual value now and then, which its stated error covers. One fill in this many is more than that.
const FILLS_FOR_A_SLIP: usize = 10;
/// Two columns are related if their logarithms correlate this much.
const RELATED: f64 = 0.7;

struct Audit<'a> {
    sample: &'a Sample<'a>,
    col: usize,
    /// The different known values, each with its count.
    levels: Vec<(f64, usize)>,
    known: usize,
}

/// Whether `broken` of `fills` is no chance, where none of `known` cells is.
fn is_clear(broken: usize, fills: usize, known: usize) -> bool {
    known >= MIN_KNOWN && evidence([broken, fills], [0, known]) >= MIN_EVIDENCE
}

pub fn findings(sample: &Sample, col: usize, outliers: impl Iterator<Item = f64>) -> Vec<String> {
    let known: Array1<f64> = sample.columns[col].cells(false).map(|cell| cell.1).collect();
    let audit = Audit { sample, col, levels: distinct(&known), known: known.len() };
    let mut findings = Vec::from_iter(audit.constants());
    if sample.table.columns()[col].is_number() && audit.levels.len() > 2 {
        let code = code(&distinct(&known.into_iter().chain(outliers).collect::<Array1<f64>>()));
        findings.extend([code, audit.range(), audit.repeats(), audit.other_amounts()].into_iter().flatten());
    }
    findings
}

/// A repeated value that stands far from the rest, and is negative or all nines, is likely to be a code.
fn code(levels: &[(f64, usize)]) -> Option<String> {
    let last = levels.len() - 1;
    let is_code = |(value, count): (f64, usize), next: f64, far_end: f64| {
        let is_nines =
            value.abs() >= 9.0 && value.abs().to_string().chars().all(|digit| matches!(digit, '9' | '.'));
        count > 1
            && (value - next).abs() > (next - far_end).abs()
            && (is_nines || (value < 0.0 && next >= 0.0))
    };
    let ends = [(levels[0], levels[1].0, levels[last].0), (levels[last], levels[last - 1].0, levels[0].0)];
    let code = ends.into_iter().find(|&(own, next, far_end)| is_code(own, next, far_end))?.0.0;
    Some(format!(
        "Its value {code} stands far from the others and may be a code. If it marks a gap, set gap_marks={code}."
    ))
}

impl Audit<'_> {
    fn fills(&self) -> impl Iterator<Item = f64> + Clone {
        self.sample.columns[self.col].cells(true).map(|cell| cell.1)
    }

    fn share(&self, broken: usize) -> String {
        format!("{:.0}% of its fills", (100.0 * broken as f64 / self.fills().count() as f64).ceil())
    }

    fn range(&self) -> Option<String> {
        let (least, most) = (self.levels[0].0, self.levels[self.levels.len() - 1].0);
        // A series may go beyond all that it has been.
        let margin = if self.sample.table.has_order() { f64::INFINITY } else { (most - least) / 2.0 };
        let is_outside =
            |&fill: &f64| fill < least - margin || fill > most + margin || (fill < 0.0 && least >= 0.0);
        let broken = self.fills().filter(is_outside).count();
        let [least, most] = [least, most].map(|end| self.sample.spelt(self.col, end));
        is_clear(broken, self.fills().count(), self.known).then(|| {
            format!(
                "Its known values run from {least} to {most}, and {} lie far outside.",
                self.share(broken)
            )
        })
    }

    /// Ranks and serial numbers hardly ever repeat.
    fn repeats(&self) -> Option<String> {
        const FAR_MORE: usize = 3;
        let tied: usize = self.levels.iter().map(|level| level.1).filter(|&count| count > 1).sum();
        let is_taken = |fill: &f64| self.levels.binary_search_by(|level| level.0.total_cmp(fill)).is_ok();
        let (broken, fills) = (self.fills().filter(is_taken).count(), self.fills().count());
        let is_whole = self.levels.iter().all(|level| level.0.fract() == 0.0);
        let is_far_more = 2 * broken > fills && broken * self.known > FAR_MORE * tied * fills;
        (is_whole && is_far_more && evidence([broken, fills], [tied, self.known]) >= MIN_EVIDENCE)
            .then(|| format!("Its known values hardly ever repeat, as ranks and serial numbers do not, and {} repeat one.", self.share(broken)))
    }

    /// Under some levels of another column, or at some steps of a season, it always has one value.
    fn constants(&self) -> Option<String> {
        let (table, columns) = (self.sample.table, &self.sample.columns);
        if let Some((timeline, period)) =
            table.layout.order.0[0].as_ref().and_then(|own| Some((own, own.period?)))
        {
            let bins: Vec<u32> = self
                .sample
                .rows
                .iter()
                .map(|&row| (FIRST_VALUE + timeline.steps[row] % period) as u32)
                .collect();
            if let Some((broken, value, steps)) = self.broken_constants(&bins, FIRST_VALUE + period) {
                return Some(format!(
                    "It is always {value} at {} of the {period} steps of its cycle, but {} are not.",
                    steps.len(),
                    self.share(broken)
                ));
            }
        }
        let others = columns
            .iter()
            .enumerate()
            .filter(|own| own.0 != self.col && own.1.has_levels && !table.columns()[own.0].is_time());
        let found = others.filter_map(|(other, column)| {
            Some((other, self.broken_constants(&column.bins, column.bin_count())?))
        });
        let (other, (broken, value, bins)) = found.max_by_key(|found| found.1.0)?;
        let levels: Vec<f64> = bins.iter().map(|&bin| columns[other].ranges[bin - FIRST_VALUE][0]).collect();
        Some(format!(
            "It is always {value} where {} is {}, but {} are not.",
            table.name(other),
            self.sample.listed(other, &levels),
            self.share(broken)
        ))
    }

    /// The fills that differ from the commonest value in bins where no known cell does, with that value and those bins.
    fn broken_constants(&self, bins: &[u32], bin_count: usize) -> Option<(usize, String, Vec<usize>)> {
        let &(commonest, count) =
            self.levels.iter().max_by_key(|level| level.1).filter(|level| level.1 >= MIN_KNOWN)?;
        let column = &self.sample.columns[self.col];
        // By bin, for known cells and for fills: how many there are, and how many differ.
        let mut counts = vec![[[0; 2]; 2]; bin_count];
        for are_fills in [false, true] {
            for (at, value) in column.cells(are_fills) {
                let [all, differing] = &mut counts[bins[at] as usize][usize::from(are_fills)];
                (*all, *differing) = (*all + 1, *differing + usize::from(!are_equal(value, commonest)));
            }
        }
        let surprise = (self.known as f64 / count as f64).ln();
        let is_constant = |&bin: &usize| {
            counts[bin][0][1] == 0 && counts[bin][0][0] as f64 * surprise >= 2.0 * MIN_EVIDENCE
        };
        let constant: Vec<usize> = (FIRST_VALUE..bin_count).filter(is_constant).collect();
        let total =
            |kind: usize, which: usize| constant.iter().map(|&bin| counts[bin][kind][which]).sum::<usize>();
        let broken = total(1, 1);
        let are_many = broken * FILLS_FOR_A_SLIP > counts.iter().map(|bin| bin[1][0]).sum();
        (are_many && is_clear(broken, total(1, 0), total(0, 0)))
            .then(|| (broken, self.sample.spelt(self.col, commonest), constant))
    }

    /// It keeps to one side of a related amount, or within some ratios to it.
    fn other_amounts(&self) -> Option<String> {
        let (table, own) = (self.sample.table, &self.sample.columns[self.col]);
        let mut worst: Option<(usize, String)> = None;
        for other in table.number_columns().filter(|&other| other != self.col) {
            let beside = &self.sample.columns[other].values;
            let pairs = |are_fills: bool| {
                own.cells(are_fills).map(|(at, value)| (value, beside[at])).filter(|pair| pair.1 > 0.0)
            };
            let (mut least, mut most, mut known) = (f64::INFINITY, f64::NEG_INFINITY, 0);
            for (value, beside) in pairs(false) {
                (least, most, known) = (least.min(value / beside), most.max(value / beside), known + 1);
            }
            let top = if most <= 1.0 { (BEYOND * most).min(1.0) } else { BEYOND * most };
            let bottom = if least >= 1.0 { (least / BEYOND).max(1.0) } else { least / BEYOND };
            let broken =
                pairs(true).filter(|(value, beside)| !(bottom..=top).contains(&(value / beside))).count();
            let is_worst = least >= 0.0 && worst.as_ref().is_none_or(|worst| broken > worst.0);
            if is_worst
                && broken > 0
                && is_clear(broken, pairs(true).count(), known)
                && are_related(pairs(false))
            {
                let [least, most] = [least, most].map(crate::iteration::plain);
                worst = Some((
                    broken,
                    format!(
                        "It is always {least} to {most} times {}, and {} lie well outside that.",
                        table.name(other),
                        self.share(broken)
                    ),
                ));
            }
        }
        worst.map(|worst| worst.1)
    }
}

fn are_related(pairs: impl Iterator<Item = (f64, f64)>) -> bool {
    let logarithms: Vec<(f64, f64)> =
        pairs.filter(|pair| pair.0 > 0.0).map(|(a, b)| (a.ln(), b.ln())).collect();
    let (a, b) = (
        Moments::of(logarithms.iter().map(|pair| pair.0)),
        Moments::of(logarithms.iter().map(|pair| pair.1)),
    );
    let covariance = Moments::of(logarithms.iter().map(|pair| (pair.0 - a.mean) * (pair.1 - b.mean))).mean;
    covariance > RELATED * a.deviation() * b.deviation()
}
