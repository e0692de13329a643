//! `GET /v1/jobs/{id}/result/table`.

use std::io;

use axum::Json;
use axum::extract::{Extension, Path, Query, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};

use super::access::Owner;
use super::download::{FormatQuery, download};
use super::errors::{ApiResult, refusal};
use super::results::ensure_completion;
use super::{App, jobs};
use crate::error::{Code, Error};
use crate::formats::filled::{FilledTable, Original, TableFormat};

/// The format that gives a part of the table as JSON, with its fills marked.
pub const PREVIEW: &str = "preview";

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TableQuery {
    format: Option<String>,
    #[serde(default)]
    mark_fills: bool,
}

pub async fn table(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    Query(TableQuery { format, mark_fills }): Query<TableQuery>,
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
    let (limits, most) = (app.limits.reading.clone(), app.limits.download_cells);
    let (mut table, query) =
        (app.compute(move || FilledTable::open(original, solution, limits)).await?, FormatQuery { format });
    table.marks_fills = mark_fills;
    if query.format.as_deref() == Some(PREVIEW) {
        return Ok(Json(app.compute(move || table.preview()).await?).into_response());
    }
    let own = table.own_format();
    let formats: Vec<_> =
        [own].into_iter().chain(TableFormat::FOR_ANY.into_iter().filter(|&format| format != own)).collect();
    let known: Vec<_> = formats.iter().map(|format| (format.name(), format.media_type())).collect();
    let (format, (rows, columns)) = (formats[query.choose(&known, &headers)?], table.shape());
    if rows.saturating_mul(columns as u64) > most {
        let detail = format!(
            "The table has {rows} × {columns} cells, above the limit of {most} (--max-download-cells). Use predict."
        );
        return Err(Error::new(Code::TooLarge, detail).into());
    }
    table.check(format)?;
    let charset =
        if format == TableFormat::Csv { format!("; charset={}", table.charset()) } else { String::new() };
    download(
        &app,
        &owner,
        &format!("filled.{}", format.name()),
        &(format.media_type().to_owned() + &charset),
        move |out| table.write(format, out).map_err(io::Error::other),
    )
}
