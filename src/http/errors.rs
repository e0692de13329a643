//! Every error response is RFC 9457 `application/problem+json`.

use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde::Serialize;

use crate::error::Error;
use crate::store::StoreError;

pub const PROBLEM_JSON: &str = "application/problem+json";

/// The status of each code that is not a 422.
const STATUSES: &[(u16, &[&str])] = &[
    (400, &["malformed_json", "malformed_request"]),
    (401, &["unauthorized"]),
    (403, &["forbidden"]),
    (404, &["not_found"]),
    (405, &["method_not_allowed"]),
    (408, &["request_timeout"]),
    (409, &["idempotency_conflict", "no_result"]),
    (413, &["too_large"]),
    (415, &["unsupported_media_type"]),
    (429, &["queue_full", "too_many_streams"]),
    (500, &["internal_error", "storage_damaged"]),
    (503, &["store_unavailable", "shutting_down"]),
    (507, &["storage_full"]),
];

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

pub fn refusal(code: &str, detail: impl Into<String>) -> ApiError {
    ApiError(Error::new(code, detail))
}

pub fn internal() -> ApiError {
    refusal("internal_error", "The server failed. Its log has the cause, under this response's X-Request-Id.")
}

pub fn no_such_job() -> ApiError {
    refusal("not_found", "There is no job with this id. It may have been deleted.")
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
        let status = STATUSES
            .iter()
            .find(|(_, codes)| codes.contains(&self.0.code.as_str()))
            .map_or(422, |known| known.0);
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
        404 => refusal("not_found", "There is no such route. /docs lists them."),
        405 => refusal(
            "method_not_allowed",
            "This route does not take that method. The Allow header lists those that it does.",
        ),
        500.. => internal(),
        _ => refusal(
            "malformed_request",
            String::from_utf8_lossy(&axum::body::to_bytes(body, 1 << 16).await.unwrap_or_default()),
        ),
    };
    let mut response = error.into_response();
    response
        .headers_mut()
        .extend(parts.headers.get(header::ALLOW).map(|allowed| (header::ALLOW, allowed.clone())));
    response
}
