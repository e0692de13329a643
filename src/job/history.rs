//! Thins a solve's progress to what is worth showing.

use crate::iteration::Progress;

const INTERVAL_SECONDS: f64 = 0.05;
/// A solve faster than the interval would otherwise leave no curve to draw, so its first
/// iterations are kept at this growing spacing.
const EARLY_GROWTH: f64 = 2.0;
/// Phase changes beyond this many are thinned like any other step.
const MAX_LANDMARKS: usize = 200;

/// Keeps about 20 steps a second, and the first and last of each phase: the *landmarks*.
#[derive(Default)]
pub struct Thinner {
    kept: Vec<(Progress, bool)>,
    latest: Progress,
    last_kept: (u64, f64),
    landmarks: usize,
}

impl Thinner {
    pub fn observe(&mut self, progress: &Progress) {
        let is_new_phase = progress.phase != self.latest.phase && self.landmarks < MAX_LANDMARKS;
        if is_new_phase {
            self.end_phase();
        }
        self.latest.clone_from(progress);
        let is_early =
            progress.iteration <= 256 && progress.iteration as f64 >= EARLY_GROWTH * self.last_kept.0 as f64;
        if is_new_phase || is_early || progress.elapsed_seconds >= self.last_kept.1 + INTERVAL_SECONDS {
            self.keep(is_new_phase);
        }
    }

    fn keep(&mut self, is_landmark: bool) {
        self.landmarks += usize::from(is_landmark);
        self.last_kept = (self.latest.iteration, self.latest.elapsed_seconds);
        self.kept.push((self.latest.clone(), is_landmark));
    }

    /// Keeps the latest step, as the last of its phase.
    pub fn end_phase(&mut self) {
        if self.latest.iteration > self.last_kept.0 {
            self.keep(true);
        } else if let Some(last) = self.kept.last_mut() {
            last.1 = true;
        }
    }

    /// The steps kept since the last call, each with whether it is a landmark.
    pub fn take(&mut self) -> Vec<(Progress, bool)> {
        std::mem::take(&mut self.kept)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_twenty_a_second_and_the_ends_of_each_phase() {
        let mut thinner = Thinner::default();
        for iteration in 1..=10_000 {
            let mut step = Progress::default();
            step.phase = if iteration <= 4321 { "start" } else { "refine" }.to_owned();
            (step.iteration, step.elapsed_seconds) = (iteration, iteration as f64 * 1e-3);
            thinner.observe(&step);
        }
        thinner.end_phase();
        let kept = thinner.take();
        assert!((190..220).contains(&kept.len()), "{}", kept.len());
        let landmarks: Vec<u64> = kept.iter().filter(|step| step.1).map(|step| step.0.iteration).collect();
        assert_eq!(landmarks, [1, 4321, 4322, 10_000]);
    }
}
