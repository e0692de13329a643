//! Filled tables: a job's own, and others that its model fills.

use std::io;

use axum::Json;
use axum::extract::{Extension, Path, Query, Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use axum::response::{IntoResponse, Response};

use super::access::Owner;
use super::download::{FormatQuery, download};
use super::errors::{ApiResult, refusal};
use super::results::ensure_completion;
use super::{App, body, jobs};
use crate::error::{Code, Error};
use crate::formats::filled::{FilledTable, Original, TableFormat};
use crate::iteration::Warning;
use crate::problems::Problem;

/// A filled table is the whole body, so each warning about it is a header.
const WARNING: HeaderName = HeaderName::from_static("matrec-warning");
/// The format that gives a part of the table as JSON, with its fills marked.
pub const PREVIEW: &str = "preview";

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TableQuery {
    format: Option<String>,
    #[serde(default)]
    mark_fills: bool,
    draw: Option<String>,
}

pub async fn table(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    Query(query): Query<TableQuery>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    let job = jobs::find(&app, &owner, &id, false).await?;
    ensure_completion(&job, "have a table")?;
    let solution = app.solutions.get(&app.store, &job, true).await?;
    let original = match app.store.table(&id).await? {
        Some((outline, Some(source))) => Some(Original { source, outline }),
        Some((_, None)) => {
            let detail = "That long list of entries had no gaps to fill, and was not kept. Use predict, or download filled.";
            return Err(refusal(Code::NoResult, detail));
        }
        None => None,
    };
    let limits = app.limits.reading.clone();
    let table = app.compute(move || FilledTable::open(original, solution, limits)).await?;
    respond(&app, &owner, table, query, &headers).await
}

pub async fn fill(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    Query(query): Query<TableQuery>,
    request: Request,
) -> ApiResult<Response> {
    let job = jobs::find(&app, &owner, &id, false).await?;
    ensure_completion(&job, "fill a table")?;
    if query.draw.is_some() {
        return Err(Error::invalid("draw", "Only the job's own table has draws.").into());
    }
    let (headers, limits) = (request.headers().clone(), app.limits.reading.clone());
    let (received, _) = body::submission(&app, job.problem, request).await?;
    let solution = app.solutions.get(&app.store, &job, true).await?;
    let filled = app.compute(move || {
        let (source, hints) = received.parse(Problem::Completion, &limits)?.into_table()?;
        FilledTable::another(source, hints, solution, limits)
    });
    let (table, warnings) = filled.await?;
    let mut response = respond(&app, &owner, table, query, &headers).await?;
    response.headers_mut().extend(warnings.iter().filter_map(|warning| Some((WARNING, as_header(warning)?))));
    Ok(response)
}

/// As JSON, in ASCII.
fn as_header(warning: &Warning) -> Option<HeaderValue> {
    let escaped = |unit: u16| {
        char::from_u32(unit.into())
            .filter(|mark| (' '..='~').contains(mark))
            .map_or_else(|| format!("\\u{unit:04x}"), String::from)
    };
    serde_json::to_string(warning).ok()?.encode_utf16().map(escaped).collect::<String>().try_into().ok()
}

fn check_cells(app: &App, rows: u64, columns: usize) -> ApiResult<()> {
    let most = app.limits.download_cells;
    if rows.saturating_mul(columns as u64) <= most {
        return Ok(());
    }
    let detail = format!(
        "The table has {rows} × {columns} cells, above the limit of {most} (--max-download-cells). Use predict."
    );
    Err(Error::new(Code::TooLarge, detail).into())
}

async fn respond(
    app: &App,
    owner: &Owner,
    mut table: FilledTable,
    query: TableQuery,
    headers: &HeaderMap,
) -> ApiResult<Response> {
    let (TableQuery { format, mark_fills, draw }, (rows, columns)) = (query, table.shape());
    match draw.as_deref() {
        Some("all") if mark_fills || format.as_deref().is_some_and(|format| format != "csv") => {
            return Err(Error::invalid(
                "draw",
                "draw=all gives a plain CSV. Leave format and mark_fills out.",
            )
            .into());
        }
        Some("all") => {
            check_cells(app, rows * (1 + table.check_draw(1)? as u64), columns)?;
            let write = move |out: &mut dyn io::Write| table.write_draws(out).map_err(io::Error::other);
            return download(app, owner, "draws.csv", "text/csv; charset=utf-8", write);
        }
        Some(draw) => table.choose_draw(draw.parse().unwrap_or(0))?,
        None => {}
    }
    table.marks_fills = mark_fills;
    if format.as_deref() == Some(PREVIEW) {
        return Ok(Json(app.compute(move || table.preview()).await?).into_response());
    }
    let own = table.own_format();
    let formats: Vec<_> =
        [own].into_iter().chain(TableFormat::FOR_ANY.into_iter().filter(|&format| format != own)).collect();
    let known: Vec<_> = formats.iter().map(|format| (format.name(), format.media_type())).collect();
    let format = formats[FormatQuery { format }.choose(&known, headers)?];
    check_cells(app, rows, columns)?;
    table.check(format)?;
    let charset =
        if format == TableFormat::Csv { format!("; charset={}", table.charset()) } else { String::new() };
    download(
        app,
        owner,
        &format!("filled.{}", format.name()),
        &(format.media_type().to_owned() + &charset),
        move |out| table.write(format, out).map_err(io::Error::other),
    )
}
