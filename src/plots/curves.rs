//! The convergence curve and the spectrum, as SVG.

use ndarray::{Array1, Axis, Ix2};
use plotters::prelude::*;

use super::svg::{COLOURS, GRID, picture};
use crate::array::Array;
use crate::error::Result;
use crate::iteration::Progress;
use crate::job::Solution;
use crate::linalg::Element;
use crate::linalg::dense::{eigenvalues, row_dots};

const MAX_POINTS: usize = 2000;

/// A named run of (x, y), with y positive.
type Series = (String, Vec<(f64, f64)>);

pub fn convergence(steps: &[Progress]) -> Result<String> {
    // A job that was started again counts its iterations from 1 again.
    let last_attempt = steps.chunk_by(|a, b| a.iteration < b.iteration).next_back().unwrap_or_default();
    let series = last_attempt.chunk_by(|a, b| a.phase == b.phase).map(|phase| {
        (
            phase[0].phase.replace('_', " "),
            phase.iter().map(|step| (step.iteration as f64, step.relative_residual.max(1e-17))).collect(),
        )
    });
    draw("Iteration", "Relative residual", &series.collect::<Vec<_>>(), true)
}

pub fn spectrum(solution: &Solution) -> Result<String> {
    fn of_matrix<T: Element>(array: &ndarray::ArrayD<T>, is_factor: bool) -> Result<Array1<f64>> {
        let first = if array.ndim() == 3 { array.index_axis(Axis(0), 0) } else { array.view() };
        let matrix = first.into_dimensionality::<Ix2>().expect("a matrix or a stack");
        Ok(if is_factor { row_dots(&matrix.t(), &matrix.t()) } else { eigenvalues(&matrix)? })
    }
    let arrays = &solution.arrays;
    let (name, values) = match (arrays.get("singular_values"), arrays.get("factor").or(arrays.get("matrix")))
    {
        (Some(Array::Real(values)), _) => ("Singular value", values.iter().copied().collect()),
        (_, Some(Array::Real(array))) => ("Eigenvalue", of_matrix(array, arrays.contains_key("factor"))?),
        (_, Some(Array::Complex(array))) => ("Eigenvalue", of_matrix(array, arrays.contains_key("factor"))?),
        _ => ("Eigenvalue", Array1::zeros(0)),
    };
    let least = 1e-17 * crate::linalg::stats::max_abs(&values);
    let of_sign = |sign: f64| {
        let points = (1..).zip(&values).step_by(values.len() / MAX_POINTS + 1);
        points
            .filter(|&(_, value)| value * sign > least)
            .map(|(index, value)| (f64::from(index), value.abs()))
            .collect()
    };
    let mut series: Vec<Series> =
        vec![("positive".to_owned(), of_sign(1.0)), ("negative, by size".to_owned(), of_sign(-1.0))];
    series.retain(|series| !series.1.is_empty());
    let has_negatives = values.iter().any(|&value| value < -least);
    draw("Component", name, &series, has_negatives)
}

fn draw(x_name: &str, y_name: &str, series: &[Series], with_legend: bool) -> Result<String> {
    let points = || series.iter().flat_map(|series| &series.1);
    let right = points().fold(1.0, |right: f64, point| right.max(point.0));
    let exponents = || points().map(|point| point.1.log10());
    let (low, high) = (
        exponents().reduce(f64::min).unwrap_or(0.0).floor(),
        exponents().reduce(f64::max).unwrap_or(0.0).floor() + 1.0,
    );
    picture(400, |area| {
        // Plotting the exponent keeps every tick on a power of ten.
        let mut chart = ChartBuilder::on(area)
            .margin(16)
            .x_label_area_size(56)
            .y_label_area_size(92)
            .build_cartesian_2d(0.0..right + (0.04 * right).max(1.0), low..high)?;
        let whole = |value: &f64, text: String| {
            if (value - value.round()).abs() < 1e-9 { text } else { String::new() }
        };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .x_labels(6.min(right as usize + 2))
            .y_labels(9.min((high - low) as usize + 1))
            .x_label_formatter(&|x| whole(x, format!("{x:.0}")))
            .y_label_formatter(&|y| whole(y, format!("1e{}", y.round() as i32)))
            .x_desc(x_name)
            .y_desc(y_name)
            .label_style(("sans-serif", 24))
            .draw()?;
        let mut named: Vec<&str> = Vec::new();
        for (name, points) in series {
            let known = named.iter().position(|other| other == name);
            let colour = COLOURS[known.unwrap_or(named.len()) % COLOURS.len()];
            let line =
                LineSeries::new(points.iter().map(|&(x, y)| (x, y.log10())), colour.filled().stroke_width(2));
            let drawn = chart.draw_series(line.point_size(if points.len() <= 60 { 3 } else { 0 }))?;
            if known.is_none() {
                named.push(name);
                drawn
                    .label(name)
                    .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(3)));
            }
        }
        if with_legend && !named.is_empty() {
            let mut legend = chart.configure_series_labels();
            legend
                .position(SeriesLabelPosition::UpperRight)
                .label_font(("sans-serif", 24))
                .background_style(WHITE.mix(0.85))
                .draw()?;
        }
        Ok(())
    })
}
