// Chooses the view from the address, and keeps it current.

import { ApiError, getOverview } from "./api.js";
import { Detail } from "./detail.js";
import { element, fill, warningList } from "./dom.js";
import { clockTime } from "./format.js";
import { Overview } from "./overview.js";
import { subjectsOf } from "./subjects.js";

const POLL_MS = 1500;
const OUT_OF_DATE_MS = 15_000;
const DOUBTS = {
  unreachable: {
    cause: "the daemon does not answer",
    advice: "See whether it still runs, and whether your SSH tunnel is up. This page keeps trying.",
  },
  signedOut: {
    cause: "you are signed out",
    advice: "Run `rta-online link` beside the daemon, and open the link that it prints.",
  },
  failing: { cause: "the daemon is failing", advice: "It cannot keep up with the files; its warning says why." },
  paused: { cause: "this page has been paused", advice: "It is asking the daemon again." },
};

let view = null;
let latest = null;
let timer = null;
let polling = false;
let askedAgain = false;
let lastDoubt = null;

function route() {
  const [, kind, name] = location.hash.match(/^#\/(run|group)\/(.+)$/) ?? [];
  view?.close();
  // The names of runs and groups are URL-safe, so there is nothing to decode.
  view = kind ? new Detail(kind, name, poll) : new Overview();
  document.title = `${view.title} · rta-online`;
  document.querySelector("main").replaceChildren(view.node);
  scrollTo(0, 0);
  render(lastDoubt);
  poll();
}

function render(doubt) {
  lastDoubt = doubt;
  document.body.classList.toggle("stale", Boolean(doubt));
  const age = latest && doubt !== DOUBTS.failing && ` What is shown dates from ${clockTime(latest.at)}.`;
  fill(
    document.getElementById("connection"),
    doubt && element("p", {}, element("strong", {}, `Not current: ${doubt.cause}. `), doubt.advice, age),
  );
  if (!latest) return;
  fill(document.getElementById("updated"), `Updated ${clockTime(latest.at)} · version ${latest.health.version}`);
  fill(document.getElementById("daemon-warnings"), warningList(latest.warnings));
  view.show(subjectsOf(latest, doubt?.cause ?? null), latest.health.version);
}

function doubtFrom(error) {
  if (error.status === null) return DOUBTS.unreachable;
  if (error.status === 401) return DOUBTS.signedOut;
  return { cause: "the last update failed", advice: error.message };
}

async function poll() {
  clearTimeout(timer);
  askedAgain = polling;
  if (polling || document.hidden) return;
  polling = true;
  try {
    if (latest && !lastDoubt && Date.now() - latest.at > OUT_OF_DATE_MS) render(DOUBTS.paused);
    latest = { ...(await getOverview()), at: new Date() };
    render(latest.health.status === "ok" ? null : DOUBTS.failing);
    await view.refresh();
  } catch (error) {
    render(doubtFrom(error));
    if (!(error instanceof ApiError)) throw error;
  } finally {
    polling = false;
    timer = setTimeout(poll, askedAgain ? 0 : POLL_MS);
  }
}

addEventListener("hashchange", route);
document.addEventListener("visibilitychange", poll);
route();
