// A job's request again, as curl and as Python. File names are not stored, so they stand in.

import { hasKey } from "./api.js";

/** The settings that shape the answer. Chosen ones are left out, so that they are chosen again. */
function settingsOf(job) {
  const isShown = ([name]) => name !== "inputs_from" && (name !== "time_limit" || job.result?.stop_reason === "time_limit");
  return Object.entries(job.settings).filter(isShown).map(([name, value]) => [name, typeof value === "object" ? JSON.stringify(value) : value]);
}

function fileOf(field, { read_as: readAs }) {
  const format = readAs.replace(/^g?zip, /, "").split(",")[0];
  const extension = { "Matrix Market": "mtx", MATLAB: "mat", Parquet: "parquet", Feather: "feather" }[format] ?? format;
  return `${field}.${extension}`;
}

export function asCurl(job) {
  const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  return [
    `curl ${location.origin}/v1/solve/${job.problem} -H 'Prefer: wait=60'`,
    ...(hasKey() ? ['-H "Authorization: Bearer $MATREC_API_KEY"'] : []),
    ...Object.entries(job.inputs).map(([field, input]) => `-F ${field}=@${fileOf(field, input)}`),
    ...settingsOf(job).map(([name, value]) => `--form-string ${quote(`${name}=${value}`)}`),
  ].join(" \\\n  ");
}

export function asPython(job) {
  const literal = (value) => (typeof value === "boolean" ? (value ? "True" : "False") : JSON.stringify(value));
  const files = Object.entries(job.inputs).map(([field, input]) => [field, fileOf(field, input)]);
  return [
    "import matrec",
    "",
    `client = matrec.Client("${location.origin}"${hasKey() ? ', api_key="…"' : ""})`,
    `result = client.${job.problem}(`,
    ...[...files, ...settingsOf(job)].map(([name, value]) => `    ${name}=${literal(value)},`),
    ")",
    'matrix = result["matrix"]',
  ].join("\n");
}
