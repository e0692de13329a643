//! `GET /v1/examples/{problem}`: a generated problem, ready to be posted back.

use axum::extract::Path;
use axum::http::header;
use axum::response::IntoResponse;

use super::errors::ApiResult;
use super::work::Attended;
use super::{results, submit};
use crate::data::Data;
use crate::formats::npz;

pub async fn example(work: Attended, Path(problem): Path<String>) -> ApiResult<impl IntoResponse> {
    let spec = submit::problem_named(&problem)?.spec();
    let archive = work.run(|_| {
        let mut bytes = std::io::Cursor::new(Vec::new());
        let mut writer = npz::Writer::new(&mut bytes);
        for (name, data) in &(spec.example)(0)?.inputs.0 {
            match data {
                Data::Dense(array) => writer.array(name, array)?,
                Data::Sparse(entries) => writer.entries("", entries)?,
            }
        }
        writer.finish()?;
        Ok(bytes.into_inner())
    });
    let disposition = format!("attachment; filename=\"{}.npz\"", spec.name);
    Ok((
        [(header::CONTENT_TYPE, results::BINARY.to_owned()), (header::CONTENT_DISPOSITION, disposition)],
        archive.await?,
    ))
}
