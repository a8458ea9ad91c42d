// Requests to the daemon. The cookie from the sign-in link authenticates them.
// Every address is relative, since a proxy may show the page under a prefix.

export const API = "api/v1";
const PROMPT_ANSWER_MS = 10_000;

/** `status` is null where there was no answer at all. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  /** Whether the same question about the same data would be refused again. */
  get isFinal() {
    return this.status === 409 || this.status === 422;
  }
}

async function request(url, options = {}, read = (response) => response.json()) {
  let response;
  try {
    response = await fetch(url, options);
    if (response.ok) return await read(response);
  } catch {
    throw new ApiError(null, "The daemon does not answer.");
  }
  const problem = await response.json().catch(() => null);
  throw new ApiError(response.status, problem?.detail ?? `The daemon answered ${response.status}.`);
}

/** The address of a run or group, or of one of its results. Null parameters are left out. */
export function address(entry, route = "", query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  const path = `${API}/${entry.kind}s/${encodeURIComponent(entry.name)}${route}`;
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export const getJson = (url) => request(url);
export const getFile = (url) => request(url, {}, (response) => response.blob());

/** For routes that compute nothing, where a long silence means that the connection hangs. */
export const getPromptly = (url) => request(url, { signal: AbortSignal.timeout(PROMPT_ANSWER_MS) });

export async function getOverview() {
  const overview = await getPromptly(`${API}/overview`);
  return { ...overview, health: await getPromptly("healthz") };
}

/** The group as it is now, or undefined if there is none. */
export async function currentGroup(name) {
  const { groups } = await getPromptly(`${API}/groups`);
  return groups.find((group) => group.name === name);
}

function send(method, url, body) {
  const headers = { "Content-Type": "application/json" };
  return request(url, { method, headers, body: JSON.stringify(body) });
}

/** Null takes an option back. */
export const saveOptions = (run, options) => send("PATCH", address(run), options);
export const saveGroup = (name, runs, options) => send("PUT", address({ kind: "group", name }), { runs, options });
export const forgetRuns = (runs) => send("POST", `${API}/runs/forget`, { runs: runs.map(({ name }) => name) });
export const remove = (entry) => request(address(entry), { method: "DELETE" }, () => null);
