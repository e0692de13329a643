//! What the command tells a person, in the command's own words.

use crate::iteration::{ColumnKind, ColumnReport, Report, plain};
use crate::job::Solution;
use crate::problems::Problem;

/// More columns than this would scroll the rest away.
const MAX_COLUMNS: usize = 30;
const MAX_NAME_CHARS: usize = 28;
/// After one of these, a plain word that names a field means the field.
const VERBS: [&str; 6] = ["set ", "give ", "raise ", "lower ", "leave out ", "others in "];

/// A message with each of the problem's fields spelt as its flag. Quoted names are the user's own.
pub fn with_flags(message: &str, problem: Problem) -> String {
    let (mut spelt, mut is_quoted) = (String::new(), false);
    for piece in message.split_inclusive(|mark: char| !mark.is_alphanumeric() && mark != '_') {
        let word = piece.trim_end_matches(|mark: char| !mark.is_alphanumeric() && mark != '_');
        let (after, before) = (&piece[word.len()..], spelt.to_lowercase());
        let is_meant = word.contains('_')
            || after == "="
            || (before.is_empty() && after == ":")
            || VERBS.iter().any(|verb| before.ends_with(verb));
        match !is_quoted && is_meant && problem.spec().all_fields().any(|field| field.name == word) {
            true => spelt.extend(["--", &word.replace('_', "-"), after]),
            false => spelt.push_str(piece),
        }
        is_quoted ^= after == "\"";
    }
    spelt
}

/// The warnings and the verdict.
pub fn verdict(report: &Report, problem: Problem) -> String {
    let warning = |warning: &crate::Warning| {
        format!("warning: {} [{}]\n", with_flags(&warning.message, problem), warning.code)
    };
    report.warnings.iter().map(warning).chain([report.verdict() + "\n"]).collect()
}

fn row_of(column: &ColumnReport) -> [String; 7] {
    let figure = |error: Option<f64>| match (error, column.kind) {
        (None, _) => String::new(),
        (Some(share), ColumnKind::Category) => format!("{:.0}% wrong", 100.0 * share),
        (Some(error), _) => format!("±{}", plain(error)),
    };
    let notes = column.reason.map(|reason| format!("left: {}", reason.words()));
    let notes = notes.into_iter().chain(
        (column.determined == Some(false))
            .then(|| if column.review.is_empty() { "not determined" } else { "to check" }.to_owned()),
    );
    [
        column
            .name
            .chars()
            .take(MAX_NAME_CHARS)
            .map(|mark| if mark.is_control() { ' ' } else { mark })
            .collect(),
        column.gaps.to_string(),
        column.filled.to_string(),
        column.left.to_string(),
        figure(column.error),
        figure(column.baseline_error),
        notes.collect::<Vec<_>>().join("; "),
    ]
}

/// What was filled and left in each column.
pub fn columns(columns: &[ColumnReport]) -> String {
    let headings = ["column", "gaps", "filled", "left", "error", "plain guess", ""].map(str::to_owned);
    let rows: Vec<_> = [headings].into_iter().chain(columns.iter().take(MAX_COLUMNS).map(row_of)).collect();
    let width = |at: usize| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0);
    let line = |row: &[String; 7]| {
        let cell = |(at, text): (usize, &String)| match at {
            0 | 6 => format!("{text:<0$}", width(at)),
            _ => format!("{text:>0$}", width(at)),
        };
        row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
    };
    let more =
        (columns.len() > MAX_COLUMNS).then(|| format!("and {} more columns\n", columns.len() - MAX_COLUMNS));
    rows.iter().filter(|_| !columns.is_empty()).map(line).chain(more).collect::<String>() + &review(columns)
}

/// What to check in each column that is marked, and how to settle it.
fn review(columns: &[ColumnReport]) -> String {
    let marked: Vec<&ColumnReport> =
        columns.iter().filter(|column| !column.review.is_empty()).take(MAX_COLUMNS).collect();
    let Some(first) = marked.first() else { return String::new() };
    let mut text = "\nTo check:\n".to_owned();
    for column in &marked {
        text += &format!(
            "  {}: {}\n",
            crate::error::quoted(&column.name),
            with_flags(&column.review.join(" "), Problem::Completion)
        );
    }
    let plan =
        serde_json::json!({"columns": {&first.name: {"gaps": "leave"}}}).to_string().replace('\'', r"'\''");
    text + &format!(
        "Settle each with --plan '{plan}'.\nIn place of leave, say fill, or constant with a value. --doubtful leave leaves all that is in doubt.\n\n"
    )
}

/// In place of the result's JSON, on a terminal.
pub fn result(solution: &Solution) -> String {
    let report = &solution.report;
    let array =
        |name: &str| Some(format!("{name} ({})", crate::array::shape_text(&solution.outline(name)?.0)));
    let arrays: Vec<String> = solution.array_names().into_iter().filter_map(array).collect();
    format!(
        "{}Solved by {} in {} s. The arrays are {}.\nAdd --out DIR to keep them, or pipe this command for its JSON.\n",
        columns(&report.columns),
        report.algorithm,
        plain(report.solve_seconds + report.diagnosis_seconds),
        arrays.join(", ")
    )
}

#[test]
fn fields_are_spelt_as_flags() {
    assert_eq!(
        with_flags(
            r#"rank: The rank of "fill_columns" is low. Set header, layout=table or gap_marks."#,
            Problem::Completion
        ),
        r#"--rank: The rank of "fill_columns" is low. Set --header, --layout=table or --gap-marks."#
    );
}
