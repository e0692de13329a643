//! Fills a table whose columns have their own units, and estimates a gap in a new row.

use matrec::completion::{self, Settings};
use matrec::ndarray::Array2;

fn main() -> Result<(), matrec::Error> {
    // Height in metres, weight in grams and shoe size all follow one hidden size.
    let person = |index: usize| {
        let (size, scatter) = ((index * index) as f64).sin_cos();
        [1.7 + 0.1 * size, 70_000.0 + 9_000.0 * size + 500.0 * scatter, (41.0 + 3.0 * size).round()]
    };
    let table = Array2::from_shape_fn(
        (200, 3),
        |(row, col)| if row % 10 == col { f64::NAN } else { person(row)[col] },
    );

    let fit = completion::solve(table, &Settings::default())?;
    println!("{}", fit.report().route.join("\n"));
    let weight = fit.filled()[[1, 1]];
    println!("filled {weight:.0} g, where the truth is {:.0} g", person(1)[1]);
    assert!((weight - person(1)[1]).abs() < 1500.0);

    let newcomer = fit.predict_new_row(&[(0, 1.75)], &[1])?[0];
    println!("at 1.75 m: {:.0} g, within {:.0?}", newcomer.value, newcomer.interval);
    assert!((newcomer.value - 74_500.0).abs() < 1500.0);
    Ok(())
}
