// The public API, with a key when the server wants one.

const KEY = "matrec-key";
let asking = null;

export const hasKey = () => sessionStorage.getItem(KEY) !== null;

export function forgetKey() {
  sessionStorage.removeItem(KEY);
  location.reload();
}

/** Resolves to whether a key was entered. Requests that fail together share one dialog. */
function askForKey() {
  asking ??= new Promise((resolve) => {
    const dialog = document.querySelector("dialog");
    const input = document.getElementById("key");
    document.getElementById("key-note").textContent = hasKey() ? "That key was not accepted." : "It is kept until you close this tab.";
    dialog.returnValue = "";
    dialog.onclose = () => {
      if (dialog.returnValue) sessionStorage.setItem(KEY, input.value.trim());
      document.getElementById("forget-key").hidden = !hasKey();
      input.value = "";
      asking = null;
      resolve(Boolean(dialog.returnValue));
    };
    dialog.showModal();
  });
  return asking;
}

export async function request(path, options = {}) {
  const headers = { ...options.headers };
  if (hasKey()) headers.Authorization = `Bearer ${sessionStorage.getItem(KEY)}`;
  const response = await fetch(path, { ...options, headers });
  if (response.ok) return response;
  if (response.status === 401 && (await askForKey())) return request(path, options);
  const problem = await response.json().catch(() => ({ detail: `The server answered ${response.status}.` }));
  throw Object.assign(new Error(problem.detail), { field: problem.field, status: response.status });
}

export const json = async (path, options) => (await request(path, options)).json();

export const blob = async (path, options) => (await request(path, options)).blob();

/** Hands the browser a file to keep. */
export function save(content, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export async function download(path, name) {
  // A plain link streams to disk, but cannot carry a key.
  if (hasKey()) save(await blob(path), name);
  else Object.assign(document.createElement("a"), { href: path, download: name }).click();
}

let problemsOnce = null;

/** Each problem's summary and form fields, from the server's own spec. */
export function problems() {
  problemsOnce ??= json("/openapi.json").then((spec) => {
    const routes = Object.entries(spec.paths).filter(([path]) => path.startsWith("/v1/solve/"));
    return new Map(routes.map(([path, { post }]) => [
      path.split("/").pop(),
      { summary: post.summary, fields: post.requestBody.content["multipart/form-data"].schema.properties },
    ]));
  });
  return problemsOnce;
}

/** Yields a job's events until `done`, resuming after a break. EventSource cannot send a key. */
export async function* events(id, signal) {
  let lastId = "0";
  while (!signal.aborted) {
    try {
      const response = await request(`/v1/jobs/${id}/events`, { headers: { "Last-Event-ID": lastId }, signal });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      let unfinished = "";
      for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
        const blocks = (unfinished + chunk.value).split("\n\n");
        unfinished = blocks.pop();
        for (const block of blocks) {
          const field = (name) => block.split("\n").find((line) => line.startsWith(`${name}: `))?.slice(name.length + 2);
          if (!field("data")) continue;
          lastId = field("id");
          yield { kind: field("event"), data: JSON.parse(field("data")) };
          if (field("event") === "done") return;
        }
      }
    } catch (error) {
      if (error.status < 429) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}
