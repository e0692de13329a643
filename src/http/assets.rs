//! The page, the API explorer and the spec. All are inside the binary.

use std::io::{Cursor, Read};
use std::sync::LazyLock;

use axum::Router;
use axum::http::header;
use axum::routing::get;

use super::openapi;

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
/// Swagger UI sets inline styles, which the page's own policy forbids.
const EXPLORER_POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'; frame-ancestors 'none'";

const FILES: &[(&str, &str, &str)] = &[
    ("/", HTML, include_str!("page/index.html")),
    ("/static/style.css", CSS, include_str!("page/style.css")),
    ("/static/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/static/main.js", SCRIPT, include_str!("page/main.js")),
    ("/static/api.js", SCRIPT, include_str!("page/api.js")),
    ("/static/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/static/solve.js", SCRIPT, include_str!("page/solve.js")),
    ("/static/jobs.js", SCRIPT, include_str!("page/jobs.js")),
    ("/static/job.js", SCRIPT, include_str!("page/job.js")),
    ("/static/reading.js", SCRIPT, include_str!("page/reading.js")),
    ("/static/filled.js", SCRIPT, include_str!("page/filled.js")),
    ("/static/report.js", SCRIPT, include_str!("page/report.js")),
    ("/static/review.js", SCRIPT, include_str!("page/review.js")),
    ("/static/charts.js", SCRIPT, include_str!("page/charts.js")),
    ("/static/example.js", SCRIPT, include_str!("page/example.js")),
    ("/static/curve.js", SCRIPT, include_str!("page/curve.js")),
    ("/static/snippets.js", SCRIPT, include_str!("page/snippets.js")),
    ("/static/explorer.js", SCRIPT, include_str!("page/explorer.js")),
];

fn swagger_file(name: &str) -> String {
    let mut archive = zip::ZipArchive::new(Cursor::new(utoipa_swagger_ui_vendored::SWAGGER_UI_VENDORED))
        .expect("a bundled archive");
    let path = archive
        .file_names()
        .flatten()
        .find(|path| path.ends_with(&format!("/dist/{name}")))
        .expect("a bundled file")
        .into_owned();
    let mut text = String::new();
    archive.by_name(&path).expect("a listed file").read_to_string(&mut text).expect("a bundled text");
    text
}

pub fn router() -> Router {
    static SWAGGER_SCRIPT: LazyLock<String> = LazyLock::new(|| swagger_file("swagger-ui-bundle.js"));
    static SWAGGER_STYLE: LazyLock<String> = LazyLock::new(|| swagger_file("swagger-ui.css"));
    static JSON: LazyLock<String> = LazyLock::new(|| openapi::document().to_string());
    let generated = [
        ("/static/swagger-ui.js", SCRIPT, &SWAGGER_SCRIPT),
        ("/static/swagger-ui.css", CSS, &SWAGGER_STYLE),
        ("/openapi.json", "application/json", &JSON),
    ];
    let explorer = get(async || {
        (
            [(header::CONTENT_TYPE, HTML), (header::CONTENT_SECURITY_POLICY, EXPLORER_POLICY)],
            include_str!("page/explorer.html"),
        )
    });
    let mut router = Router::new().route("/docs", explorer.clone()).route("/docs/", explorer);
    for &(path, media_type, text) in FILES {
        router = router.route(
            path,
            get(async move || {
                ([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "no-cache")], text)
            }),
        );
    }
    for (path, media_type, text) in generated {
        router = router.route(path, get(async move || ([(header::CONTENT_TYPE, media_type)], text.as_str())));
    }
    router
}
