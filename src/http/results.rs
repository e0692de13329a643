//! A finished job's result, arrays, plots and predictions.

use std::io::{self, Write};

use axum::Json;
use axum::body::Body;
use axum::extract::{Extension, Path, Query, Request, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::Deserialize;
use tokio::sync::mpsc;

use super::access::Owner;
use super::cache::result_of;
use super::errors::{ApiResult, no_such_job, refusal};
use super::{App, body, jobs};
use crate::error::{Code, Error, quoted, suggest};
use crate::formats::{json, npz, write};
use crate::plots;
use crate::plots::Plot;
use crate::problems::Problem;
use crate::problems::completion::computed::needs_entries;
use crate::problems::completion::predict::{PredictRequest, Prediction};

type Writer = fn(&dyn crate::blocks::Blocks, &mut dyn Write) -> io::Result<()>;

pub const BINARY: &str = "application/octet-stream";
/// Each format of a single array: its name, its media type and its writer.
pub const ARRAY_FORMATS: [(&str, &str, Writer); 4] = [
    ("json", "application/json", write::json),
    ("npy", BINARY, write::npy),
    ("csv", "text/csv; charset=utf-8", write::csv),
    ("mtx", "text/plain; charset=utf-8", write::mtx),
];
const CHUNK: usize = 256 << 10;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FormatQuery {
    format: Option<String>,
}

impl FormatQuery {
    /// The position of the chosen format among `known`, whose first is the default.
    pub fn choose(&self, known: &[&str]) -> Result<usize, Error> {
        let Some(format) = &self.format else { return Ok(0) };
        known.iter().position(|name| name == format).ok_or_else(|| {
            Error::invalid(
                "format",
                format!("format must be one of {}, not {}.", known.join(", "), quoted(format)),
            )
        })
    }
}

pub async fn result(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    Query(query): Query<FormatQuery>,
) -> ApiResult<Response> {
    let is_json = query.choose(&["json", "npz"])? == 0;
    let job = jobs::find(&app, &owner, &id, is_json).await?;
    if is_json {
        return Ok(Json(result_of(&job)?).into_response());
    }
    let solution = app.solutions.get(&app.store, &job, false).await?;
    download(&app, &owner, "result.npz", BINARY, move |out| {
        npz::Writer::streaming(out).all(solution.stored())
    })
}

pub async fn array(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path((id, name)): Path<(String, String)>,
    Query(query): Query<FormatQuery>,
) -> ApiResult<Response> {
    let (format, media_type, writer) = ARRAY_FORMATS[query.choose(&ARRAY_FORMATS.map(|format| format.0))?];
    let job = jobs::find(&app, &owner, &id, false).await?;
    // The summary answers whether the array exists and may be sent, before anything is loaded.
    let summary: serde_json::Value =
        serde_json::from_str(result_of(&job)?.get()).map_err(crate::store::StoreError::from)?;
    let Some(outline) = summary["arrays"].get(&name) else {
        let names: Vec<&str> =
            summary["arrays"].as_object().into_iter().flatten().map(|(name, _)| name.as_str()).collect();
        return Err(refusal(
            Code::NotFound,
            format!("This result has no array {}. It has {}.", quoted(&name), names.join(", ")),
        ));
    };
    let shape: Vec<f64> =
        outline["shape"].as_array().into_iter().flatten().filter_map(serde_json::Value::as_f64).collect();
    let (cells, most) = (shape.iter().product::<f64>(), app.limits.download_cells);
    if cells > most as f64 {
        return Err(refusal(
            Code::TooLarge,
            format!(
                "{name} has {cells:.0} cells, above the limit of {most} (--max-download-cells). Download the factors, or use predict."
            ),
        ));
    } else if format == "mtx" && (shape.len() > 2 || outline["dtype"] == "str") {
        return Err(Error::invalid(
            "format",
            "Matrix Market holds one numeric matrix. Use npy, csv or json.",
        )
        .into());
    }
    let solution = app.solutions.get(&app.store, &job, needs_entries(&name)).await?;
    download(&app, &owner, &format!("{name}.{format}"), media_type, move |out| {
        writer(&*solution.view(&name).ok_or(io::ErrorKind::NotFound)?, out)
    })
}

/// Streams what `produce` writes. It runs only as fast as the client reads, and ends if that stops.
fn download(
    app: &App,
    owner: &Owner,
    file_name: &str,
    media_type: &'static str,
    produce: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
) -> ApiResult<Response> {
    let slot = app.slots.take(owner)?;
    let (sender, mut receiver) = mpsc::channel(2);
    let pipe = Pipe { sender, patience: app.limits.body_timeout };
    tokio::task::spawn_blocking(move || {
        let _slot = slot;
        let mut out = io::BufWriter::with_capacity(CHUNK, pipe);
        if produce(&mut out).and_then(|()| out.flush()).is_ok() {
            let _ = out.get_ref().send(None);
        }
        drop(out.into_parts());
    });
    // Only the end mark ends the body cleanly, so that a cut download is never taken for whole.
    let chunks = futures_util::stream::poll_fn(move |context| {
        receiver.poll_recv(context).map(|message| {
            message
                .map_or(Some(Err(io::Error::other("the download was cut short"))), |chunk: Option<Bytes>| {
                    chunk.map(Ok)
                })
        })
    });
    let disposition = if media_type == "application/json" { "inline" } else { "attachment" };
    let headers = [
        (header::CONTENT_TYPE, media_type.to_owned()),
        (header::CONTENT_DISPOSITION, format!("{disposition}; filename=\"{file_name}\"")),
    ];
    Ok((headers, Body::from_stream(chunks)).into_response())
}

struct Pipe {
    sender: mpsc::Sender<Option<Bytes>>,
    patience: std::time::Duration,
}

impl Pipe {
    fn send(&self, chunk: Option<Bytes>) -> io::Result<()> {
        tokio::runtime::Handle::current()
            .block_on(self.sender.send_timeout(chunk, self.patience))
            .map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let chunk = &bytes[..bytes.len().min(CHUNK)];
        self.send(Some(Bytes::copy_from_slice(chunk))).map(|()| chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub async fn plot(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path((id, name)): Path<(String, String)>,
) -> ApiResult<Response> {
    let job = jobs::find(&app, &owner, &id, false).await?;
    let plot = Plot::named(&name).ok_or_else(|| {
        refusal(
            Code::NotFound,
            format!("There is no plot {}.{}", quoted(&name), suggest(&name, Plot::NAMES.iter().copied())),
        )
    })?;
    let picture = match plot {
        Plot::Convergence => {
            let events = app.store.history(&owner.0, &id, 0).await?.ok_or_else(no_such_job)?.events;
            let steps = move || {
                events
                    .iter()
                    .filter(|event| event.kind == "progress")
                    .filter_map(|event| serde_json::from_str(&event.data).ok())
                    .collect::<Vec<_>>()
            };
            app.compute(move || plots::convergence(&steps())).await?.into_bytes()
        }
        _ => {
            let solution = app.solutions.get(&app.store, &job, plot == Plot::Series).await?;
            let picture = app.compute(move || plot.of(&solution)).await?;
            picture.ok_or_else(|| {
                refusal(Code::NotFound, format!("This result has nothing to show in {name}."))
            })?
        }
    };
    Ok(([(header::CONTENT_TYPE, plot.media_type())], picture).into_response())
}

pub async fn predict(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    request: Request,
) -> ApiResult<Json<Prediction>> {
    let job = jobs::find(&app, &owner, &id, false).await?;
    if job.problem != Problem::Completion {
        return Err(refusal(
            Code::NotCompletion,
            format!("Only completion jobs predict, and this one is {}.", job.problem.name()),
        ));
    }
    let source = body::json(&app, request).await?;
    let (solution, limits) = (app.solutions.get(&app.store, &job, true).await?, app.limits.reading.clone());
    let predicted = app.compute(move || {
        let text = json::document(&source, &limits)?;
        for (name, value) in json::members(&text)? {
            // Parsed singly first, so that a mistake can be laid at its field.
            let single = format!("{{{}:{}}}", serde_json::Value::from(name.as_str()), value.get());
            if let Err(error) = serde_json::from_str::<PredictRequest>(&single) {
                let (problem, code) = (
                    error.to_string(),
                    if error.to_string().starts_with("unknown field") {
                        Code::UnknownField
                    } else {
                        Code::InvalidValue
                    },
                );
                let problem: String =
                    problem.split(" at line ").next().unwrap_or_default().chars().take(300).collect();
                return Err(Error::new(code, format!("{problem}.")).in_field(quoted(&name).trim_matches('"')));
            }
        }
        let model = solution
            .model
            .as_ref()
            .ok_or_else(|| Error::new(Code::StorageDamaged, "The job's stored factors are incomplete."))?;
        model.predict(serde_json::from_str(&text).map_err(json::malformed)?)
    });
    Ok(Json(predicted.await?))
}
