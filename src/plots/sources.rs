//! The sources' powers against their frequencies, above the noise floor.

use plotters::prelude::*;

use super::svg::{COLOURS, GRID, picture};
use crate::error::Result;
use crate::job::Solution;

/// The room above the strongest source and below the weakest, in decibels.
const MARGIN: f64 = 6.0;
/// A floor further below the weakest source than this is rounding.
const DEEPEST_FLOOR: f64 = 60.0;

pub fn draw(solution: &Solution) -> Result<Option<String>> {
    let real = |name| solution.arrays.get(name)?.as_real();
    let (Some(frequencies), Some(powers)) = (real("frequencies"), real("powers")) else { return Ok(None) };
    let decibels = |power: f64| 10.0 * power.max(f64::MIN_POSITIVE).log10();
    let peaks: Vec<(f64, f64)> =
        frequencies.iter().zip(powers).map(|(&at, &power)| (at, decibels(power))).collect();
    let weakest = peaks.iter().map(|peak| peak.1).reduce(f64::min);
    let floor = solution
        .report
        .noise_floor
        .map(decibels)
        .filter(|&floor| floor > weakest.unwrap_or(0.0) - DEEPEST_FLOOR);
    let levels = || peaks.iter().map(|peak| peak.1).chain(floor);
    let [low, high] = [f64::min, f64::max].map(|extreme| levels().reduce(extreme).unwrap_or(0.0));
    let svg = picture(400, |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(24)
            .x_label_area_size(56)
            .y_label_area_size(84)
            .build_cartesian_2d(0.0..1.0, low - MARGIN..high + MARGIN)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .x_labels(6)
            .y_labels(6)
            .x_desc("Frequency, in cycles for each step")
            .y_desc("Power, dB")
            .label_style(("sans-serif", 24))
            .draw()?;
        let line = |ends: [(f64, f64); 2], colour: RGBColor| PathElement::new(ends, colour.stroke_width(3));
        chart.draw_series(floor.map(|floor| line([(0.0, floor), (1.0, floor)], COLOURS[1])))?;
        chart.draw_series(peaks.iter().map(|&peak| line([(peak.0, low - MARGIN), peak], COLOURS[0])))?;
        chart.draw_series(peaks.iter().map(|&peak| Circle::new(peak, 5, COLOURS[0].filled())))?;
        Ok(())
    })?;
    Ok(Some(svg))
}
