//! The OpenAPI document. Requests come from the field declarations, and responses from the types
//! that are sent.

use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};

use super::errors::{PROBLEM_JSON, ProblemDetails};
use super::jobs::{JobPage, MAX_PAGE};
use super::observe::METRICS_TYPE;
use super::results::{ARRAY_FORMATS, BINARY};
use super::table::PREVIEW;
use crate::formats::filled::{Preview, TableFormat};
use crate::job::{Inspection, SERVICE_FIELDS, State};
use crate::problems::completion::predict::{PredictRequest, Prediction};
use crate::problems::fields::{
    BUNDLE_HELP, Field, Kind, MAX_INTEGER, MAX_LIST_CHARS, MAX_TEXT_CHARS, MAX_URL_CHARS,
};
use crate::problems::{Problem, Spec};

const DESCRIPTION: &str = "Recovers matrices from incomplete or corrupted measurements.

Post a problem to get a job, follow its events, and fetch its result. Responses may gain fields and \
enum values in later releases, so clients must tolerate ones that they do not know. Every error is \
application/problem+json with a stable code.";

pub fn yaml() -> String {
    serde_norway::to_string(&document()).expect("JSON is valid YAML")
}

fn schema(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn json_response(description: &str, schema: Value) -> Value {
    json!({"description": description, "content": {"application/json": {"schema": schema}}})
}

fn raw_response(description: &str, media_types: &[&str]) -> Value {
    let content: Map<_, _> = media_types
        .iter()
        .map(|kind| (kind.split(';').next().unwrap_or(kind).to_owned(), json!({})))
        .collect();
    json!({"description": description, "content": content})
}

fn parameter(place: &str, name: &str, description: &str, schema: Value) -> Value {
    json!({"name": name, "in": place, "required": place == "path", "description": description, "schema": schema})
}

fn choice(place: &str, name: &str, description: &str, choices: &[&str]) -> Value {
    parameter(place, name, description, json!({"type": "string", "enum": choices}))
}

/// `errors` are the statuses that it can give, besides those that any operation can.
fn operation(
    id: &str,
    tag: &str,
    summary: &str,
    parameters: Vec<Value>,
    mut responses: Value,
    errors: &[u16],
) -> Value {
    let is_open = tag == "service" && id != "metrics";
    let mut statuses = [errors, if is_open { &[403] } else { &[400, 401, 403, 503] }].concat();
    statuses.sort_unstable();
    for status in statuses {
        responses[status.to_string()] = json!({"$ref": "#/components/responses/Problem"});
    }
    let mut operation = json!({"operationId": id, "tags": [tag], "summary": summary, "parameters": parameters, "responses": responses});
    if is_open {
        operation["security"] = json!([]);
    }
    operation
}

/// Lists of `items`, so many deep.
fn nested(items: Value, depth: usize) -> Value {
    (0..depth).fold(items, |items, _| json!({"type": "array", "minItems": 1, "items": items}))
}

fn field_schema(field: &Field, in_form: bool) -> Value {
    let mut described = match field.kind {
        _ if field.is_data() && in_form => json!({"type": "string", "format": "binary"}),
        Kind::Observed => json!({"anyOf": [schema("Table"), schema("Entries"), schema("Records")]}),
        Kind::Measured => {
            let counts = json!({"type": "object", "additionalProperties": {"type": "number"}});
            let forms = (1..=3).map(|depth| nested(json!({"type": ["number", "null"]}), depth));
            json!({"anyOf": forms.chain([schema("Entries"), nested(counts, 1)]).collect::<Vec<_>>()})
        }
        Kind::Dense { axes, complex } => {
            let forms = axes
                .iter()
                .map(|&depth| nested(json!({"type": "number"}), depth))
                .chain(complex.then(|| schema("ComplexArray")))
                .chain(axes.contains(&2).then(|| schema("Entries")));
            json!({"anyOf": forms.collect::<Vec<_>>()})
        }
        Kind::Integer { least } => json!({"type": "integer", "minimum": least, "maximum": MAX_INTEGER}),
        Kind::Words => json!({"type": "array", "minItems": 1, "items": {"type": "string"}}),
        Kind::Number => json!({"type": "number"}),
        Kind::Positive => json!({"type": "number", "exclusiveMinimum": 0}),
        Kind::NonNegative => json!({"type": "number", "minimum": 0}),
        Kind::Flag => json!({"type": "boolean"}),
        Kind::Choice(choices) => json!({"type": "string", "enum": choices}),
        Kind::Text => json!({"type": "string", "maxLength": MAX_TEXT_CHARS}),
        Kind::Url => json!({"type": "string", "maxLength": MAX_URL_CHARS}),
        Kind::List if in_form => json!({"type": "string", "maxLength": MAX_LIST_CHARS}),
        Kind::List => {
            json!({"type": ["string", "number", "array"], "maxLength": MAX_LIST_CHARS, "items": {"type": ["string", "number"]}})
        }
    };
    described["description"] = field.describe().into();
    if !field.algorithms.is_empty() {
        described["x-algorithms"] = json!(field.algorithms);
    }
    described
}

fn request_schema(spec: &Spec, in_form: bool) -> Value {
    let mut properties: Map<_, _> = spec
        .all_fields()
        .chain(SERVICE_FIELDS)
        .map(|field| (field.name.to_owned(), field_schema(field, in_form)))
        .collect();
    let required: Vec<_> = spec
        .all_fields()
        .filter(|field| field.default.is_none() && field.algorithms.is_empty() && !in_form)
        .map(|field| field.name)
        .collect();
    if in_form {
        properties.insert(
            "data".to_owned(),
            json!({"type": "string", "format": "binary", "description": BUNDLE_HELP}),
        );
    }
    let mut schema = json!({"type": "object", "additionalProperties": false, "properties": properties});
    if !required.is_empty() {
        schema["anyOf"] = json!([{"required": required}, {"required": ["inputs_from"]}]);
    }
    schema
}

fn solve_operation(spec: &Spec, wait: Value) -> Value {
    let key = parameter(
        "header",
        "Idempotency-Key",
        "Repeating a request with the same key returns the first job.",
        json!({"type": "string", "minLength": 1, "maxLength": 255}),
    );
    let job = |description| {
        let mut response = json_response(description, schema("Job"));
        response["headers"] =
            json!({"Location": {"description": "The job's path.", "schema": {"type": "string"}}});
        response
    };
    let responses =
        json!({"200": job("The job finished within the wait."), "202": job("The job is stored and queued.")});
    let mut operation = operation(
        &format!("solve_{}", spec.name),
        "solve",
        spec.summary,
        vec![wait, key],
        responses,
        &[404, 408, 409, 413, 415, 422, 429, 507],
    );
    operation["requestBody"] = request_body(spec);
    operation
}

fn inspect_operation(spec: &Spec) -> Value {
    let mut operation = operation(
        &format!("inspect_{}", spec.name),
        "inspect",
        &format!("Show how the files of a {} request would be read. No job is made.", spec.name),
        vec![],
        json!({"200": json_response("The reading.", schema("Inspection"))}),
        &[408, 413, 415, 422, 507],
    );
    operation["requestBody"] = request_body(spec);
    operation
}

fn fill_operation(id: Value) -> Value {
    let table = table_operation(id);
    let mut filled = table["responses"]["200"].clone();
    filled["headers"] = json!({"Matrec-Warning": {"description": "One for each warning, as JSON.", "schema": {"type": "string"}}});
    let summary = "Fill another table that has a completion's columns, by its model.";
    let parameters = table["parameters"].as_array().cloned().unwrap_or_default();
    let mut fill = operation(
        "fill",
        "results",
        summary,
        parameters,
        json!({"200": filled}),
        &[404, 408, 409, 413, 415, 422, 429],
    );
    let body = |observed: Value| json!({"schema": {"type": "object", "required": ["observed"], "properties": {"observed": observed}}});
    fill["requestBody"] = json!({"required": true, "content": {
        "multipart/form-data": body(json!({"type": "string", "format": "binary"})),
        "application/json": body(json!({"anyOf": [schema("Table"), schema("Records")]})),
    }});
    fill
}

fn table_operation(id: Value) -> Value {
    let media_types: Vec<_> = TableFormat::NAMES
        .iter()
        .filter_map(|name| TableFormat::named(name))
        .map(TableFormat::media_type)
        .collect();
    let mut table =
        raw_response("The table, or with format=preview a part of it with its fills marked.", &media_types);
    table["content"]["application/json"] = json!({"schema": {"anyOf": [schema("TablePreview"), {}]}});
    let formats = [&TableFormat::FOR_ANY.map(TableFormat::name)[..], &[PREVIEW]].concat();
    operation(
        "get_table",
        "results",
        "Download a completion's own table, with its gaps filled.",
        vec![
            id,
            choice("query", "format", "By default what Accept prefers, or else as it came.", &formats),
            parameter(
                "query",
                "mark_fills",
                "Highlights the fills of a workbook. Any other file gains a last column that names them.",
                json!({"type": "boolean", "default": false}),
            ),
        ],
        json!({"200": table}),
        &[404, 409, 413, 422, 429],
    )
}

fn request_body(spec: &Spec) -> Value {
    let example: Value = serde_json::from_str(spec.sample_request).expect("a sample is JSON");
    let as_text: Map<_, _> = example
        .as_object()
        .into_iter()
        .flatten()
        .map(|(name, value)| {
            (name.clone(), if value.is_array() { value.to_string().into() } else { value.clone() })
        })
        .collect();
    json!({"required": true, "content": {
        "application/json": {"schema": request_schema(spec, false), "example": example},
        "multipart/form-data": {"schema": request_schema(spec, true), "example": as_text},
    }})
}

fn paths() -> Map<String, Value> {
    let id = || parameter("path", "id", "The job's id.", json!({"type": "string", "format": "uuid"}));
    let wait = || {
        parameter(
            "header",
            "Prefer",
            "wait=N waits up to N seconds for the job to finish.",
            json!({"type": "string", "pattern": "^wait=[0-9]+$", "examples": ["wait=10"]}),
        )
    };
    let job = || json!({"200": json_response("The job.", schema("Job"))});
    let problems = Problem::ALL.map(Problem::name);
    let mut paths: Map<_, _> = Problem::ALL
        .into_iter()
        .map(|problem| {
            (
                format!("/v1/solve/{}", problem.name()),
                json!({"post": solve_operation(problem.spec(), wait())}),
            )
        })
        .collect();
    let mut add = |method: &str, path: &str, operation: Value| {
        paths.entry(path).or_insert(json!({}))[method] = operation
    };

    for spec in Problem::ALL.map(Problem::spec) {
        add("post", &format!("/v1/inspect/{}", spec.name), inspect_operation(spec));
    }
    let mut own_table = table_operation(id());
    let draw = parameter(
        "query",
        "draw",
        "A draw's number from 1, to put it in the gaps; or all, for a CSV in mice's long form.",
        json!({"type": "string", "pattern": "^([1-9][0-9]*|all)$"}),
    );
    own_table["parameters"].as_array_mut().expect("a list").push(draw);
    add("get", "/v1/jobs/{id}/result/table", own_table);
    add("post", "/v1/jobs/{id}/fill", fill_operation(id()));
    let filters = vec![
        choice("query", "state", "Only jobs in this state.", &State::ALL.map(State::name)),
        choice("query", "problem", "Only jobs of this problem.", &problems),
        parameter(
            "query",
            "limit",
            "Jobs on a page.",
            json!({"type": "integer", "minimum": 1, "maximum": MAX_PAGE, "default": 50}),
        ),
        parameter("query", "cursor", "The last page's next_cursor.", json!({"type": "string"})),
    ];
    add(
        "get",
        "/v1/jobs",
        operation(
            "list_jobs",
            "jobs",
            "List jobs, newest first.",
            filters,
            json!({"200": json_response("A page of jobs.", schema("JobPage"))}),
            &[422],
        ),
    );
    add(
        "get",
        "/v1/jobs/{id}",
        operation("get_job", "jobs", "Get a job.", vec![id(), wait()], job(), &[404]),
    );
    add(
        "delete",
        "/v1/jobs/{id}",
        operation(
            "delete_job",
            "jobs",
            "Stop a job if need be, and remove it and its data.",
            vec![id()],
            json!({"204": {"description": "It is gone."}}),
            &[404, 507],
        ),
    );
    add(
        "post",
        "/v1/jobs/{id}/cancel",
        operation(
            "cancel_job",
            "jobs",
            "Stop a job. A running one keeps its best estimate. Waits 2 seconds for it by default.",
            vec![id(), wait()],
            job(),
            &[404, 507],
        ),
    );
    let resume = parameter(
        "header",
        "Last-Event-ID",
        "Resume after this event.",
        json!({"type": "string", "pattern": "^[0-9]{1,9}$"}),
    );
    let events = json!({
        "200": raw_response("state events ({\"state\": …}) and progress events (a Progress), then done with the finished job.", &["text/event-stream"]),
        "204": {"description": "Last-Event-ID is at the end."},
    });
    add(
        "get",
        "/v1/jobs/{id}/events",
        operation(
            "follow_job",
            "jobs",
            "Follow a job: its history, then live events.",
            vec![id(), resume],
            events,
            &[404, 429],
        ),
    );

    let mut result = json_response("The result, or with format=npz its stored arrays.", schema("JobResult"));
    result["content"][BINARY] = json!({});
    add(
        "get",
        "/v1/jobs/{id}/result",
        operation(
            "get_result",
            "results",
            "Get the result.",
            vec![
                id(),
                choice("query", "format", "By default what Accept prefers, or else json.", &["json", "npz"]),
            ],
            json!({"200": result}),
            &[404, 409, 422, 429],
        ),
    );
    let array = vec![
        id(),
        parameter(
            "path",
            "array",
            "A name from the result's arrays.",
            json!({"type": "string", "examples": ["matrix"]}),
        ),
        choice(
            "query",
            "format",
            "By default what Accept prefers, or else json.",
            &ARRAY_FORMATS.map(|format| format.0),
        ),
    ];
    add(
        "get",
        "/v1/jobs/{id}/result/{array}",
        operation(
            "get_array",
            "results",
            "Download one array.",
            array,
            json!({"200": raw_response("The array.", &ARRAY_FORMATS.map(|format| format.1))}),
            &[404, 409, 413, 422, 429],
        ),
    );
    let plot = vec![
        id(),
        choice(
            "path",
            "name",
            "convergence.svg is there while the job runs, too. series.svg, signal.png and sources.svg are for results that have such things.",
            crate::plots::Plot::NAMES,
        ),
    ];
    add(
        "get",
        "/v1/jobs/{id}/plots/{name}",
        operation(
            "get_plot",
            "results",
            "Draw a plot.",
            plot,
            json!({"200": raw_response("The picture.", &["image/svg+xml", "image/png"])}),
            &[404, 409],
        ),
    );
    let mut predict = operation(
        "predict",
        "results",
        "Predict cells from a completion.",
        vec![id()],
        json!({"200": json_response("One item in each list for each cell.", schema("Prediction"))}),
        &[404, 408, 409, 413, 415, 422],
    );
    predict["requestBody"] = json!({"required": true, "content": {"application/json": {"schema": schema("PredictRequest"), "example": {"rows": [1], "cols": [2]}}}});
    add("post", "/v1/jobs/{id}/predict", predict);
    let example = json!({"200": raw_response("An .npz file, to post as the form field data.", &[BINARY])});
    add(
        "get",
        "/v1/examples/{problem}",
        operation(
            "get_example",
            "solve",
            "Generate an example problem.",
            vec![choice("path", "problem", "Which problem.", &problems)],
            example,
            &[404],
        ),
    );

    let status = |description| json!({"200": json_response(description, json!({"type": "object", "properties": {"status": {"type": "string"}}}))});
    add(
        "get",
        "/healthz",
        operation("health", "service", "Whether the process is up.", vec![], status("It is."), &[]),
    );
    add(
        "get",
        "/readyz",
        operation(
            "readiness",
            "service",
            "Whether the store can be reached.",
            vec![],
            status("It can."),
            &[503],
        ),
    );
    add(
        "get",
        "/metrics",
        operation(
            "metrics",
            "service",
            "Prometheus metrics.",
            vec![],
            json!({"200": raw_response("The metrics.", &[METRICS_TYPE])}),
            &[],
        ),
    );
    add(
        "get",
        "/openapi.yaml",
        operation(
            "spec",
            "service",
            "This document; also at /openapi.json.",
            vec![],
            json!({"200": raw_response("The document.", &["application/yaml"])}),
            &[],
        ),
    );
    paths
}

fn schemas() -> Map<String, Value> {
    let settings = || {
        SchemaSettings::draft2020_12()
            .with(|settings| settings.definitions_path = "/components/schemas".into())
    };
    let (mut sent, mut received) =
        (settings().for_serialize().into_generator(), settings().for_deserialize().into_generator());
    sent.subschema_for::<JobPage>();
    sent.subschema_for::<Prediction>();
    sent.subschema_for::<Inspection>();
    sent.subschema_for::<Preview>();
    sent.subschema_for::<ProblemDetails>();
    received.subschema_for::<PredictRequest>();
    let mut schemas = sent.take_definitions(true);
    schemas.extend(received.take_definitions(true));
    let list = |items: Value| json!({"type": "array", "items": items});
    let handwritten = json!({
        "Table": {"description": "Rows of numbers, with null for a gap.", "type": "array", "minItems": 1, "items": list(json!({"type": ["number", "null"]}))},
        "Records": {"description": "An object for each row of a table, with null for a gap.", "type": "array", "minItems": 1, "items": {"type": "object"}},
        "ComplexArray": {"description": "Two arrays of the same shape.", "type": "object", "required": ["re", "im"], "additionalProperties": false, "properties": {"re": {"type": "array"}, "im": {"type": "array"}}},
        "Entries": {
            "description": "With shape, rows and cols are positions from 0. Without, they are labels.",
            "type": "object", "required": ["rows", "cols", "values"], "additionalProperties": false,
            "properties": {
                "shape": {"type": "array", "minItems": 2, "maxItems": 2, "items": {"type": "integer", "minimum": 1}},
                "rows": list(schema("Key")), "cols": list(schema("Key")), "values": list(json!({"type": ["number", "null"]})),
            },
        },
    });
    schemas.extend(handwritten.as_object().cloned().unwrap_or_default());
    schemas.sort_keys();
    schemas
}

pub fn document() -> Value {
    json!({
        "openapi": "3.1.0",
        "info": {"title": "matrec", "version": env!("CARGO_PKG_VERSION"), "description": DESCRIPTION, "license": {"name": "MIT", "identifier": "MIT"}},
        "security": [{}, {"key": []}],
        "paths": paths(),
        "components": {
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer", "description": "Needed when the server has --api-keys-file."}},
            "responses": {"Problem": {"description": "The request was refused.", "content": {PROBLEM_JSON: {"schema": schema("ProblemDetails")}}}},
            "schemas": schemas(),
        },
    })
}
