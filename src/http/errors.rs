//! Every error response is RFC 9457 `application/problem+json`.

use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::Serialize;

use crate::error::{Code, Error};
use crate::store::StoreError;

pub const PROBLEM_JSON: &str = "application/problem+json";

fn status_of(code: Code) -> u16 {
    use Code::*;
    match code {
        MalformedJson | MalformedRequest => 400,
        Unauthorized => 401,
        Forbidden => 403,
        NotFound => 404,
        MethodNotAllowed => 405,
        RequestTimeout => 408,
        IdempotencyConflict | NoResult => 409,
        TooLarge => 413,
        UnsupportedMediaType => 415,
        UnknownField | RepeatedField | MissingField | UnusedSetting | InvalidValue | ShapeMismatch
        | NotSquare | NotSymmetric | NotCompletion | MemoryLimit | UnreadableFile | AmbiguousFile
        | UnsupportedFormat | TooDeep | IndefiniteMatrix | SingularMatrix | NumericalFailure
        | TooManyCrashes => 422,
        QueueFull | TooManyStreams | MemoryBusy => 429,
        InternalError | StorageDamaged => 500,
        StoreUnavailable | ShuttingDown => 503,
        StorageFull => 507,
    }
}

/// An error, as RFC 9457 describes it.
#[derive(Serialize, JsonSchema)]
pub struct ProblemDetails {
    /// Always `about:blank`; `code` says which error it is.
    r#type: &'static str,
    title: &'static str,
    status: u16,
    #[serde(flatten)]
    error: Error,
}

#[derive(Debug)]
pub struct ApiError(pub Error);

pub type ApiResult<T> = Result<T, ApiError>;

pub fn refusal(code: Code, detail: impl Into<String>) -> ApiError {
    ApiError(Error::new(code, detail))
}

pub fn internal() -> ApiError {
    refusal(
        Code::InternalError,
        "The server failed. Its log has the cause, under this response's X-Request-Id.",
    )
}

pub fn no_such_job() -> ApiError {
    refusal(Code::NotFound, "There is no job with this id. It may have been deleted.")
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let status = self.0.kind().map_or(500, status_of);
        let code = StatusCode::from_u16(status).expect("a listed status");
        let details = ProblemDetails {
            r#type: "about:blank",
            title: code.canonical_reason().unwrap_or_default(),
            status,
            error: self.0,
        };
        let mut response =
            (code, [(header::CONTENT_TYPE, PROBLEM_JSON)], axum::Json(details)).into_response();
        match status {
            401 => {
                response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
            }
            429 | 503 | 507 => {
                response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("2"))
            }
            _ => None,
        };
        response
    }
}

/// Rewrites the errors that the router and its extractors make themselves.
pub async fn as_problems(request: Request, next: Next) -> Response {
    let response = next.run(request).await;
    let status = response.status().as_u16();
    if status < 400 || response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == PROBLEM_JSON) {
        return response;
    }
    let (parts, body) = response.into_parts();
    let error = match status {
        404 => refusal(Code::NotFound, "There is no such route. /docs lists them."),
        405 => refusal(
            Code::MethodNotAllowed,
            "This route does not take that method. The Allow header lists those that it does.",
        ),
        500.. => internal(),
        _ => refusal(
            Code::MalformedRequest,
            String::from_utf8_lossy(&axum::body::to_bytes(body, 1 << 16).await.unwrap_or_default()),
        ),
    };
    let mut response = error.into_response();
    response
        .headers_mut()
        .extend(parts.headers.get(header::ALLOW).map(|allowed| (header::ALLOW, allowed.clone())));
    response
}
