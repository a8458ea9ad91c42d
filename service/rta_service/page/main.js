// Chooses the view from the address, and keeps it current.

import { ApiError, getOverview } from "./api.js";
import { Comparison } from "./comparison.js";
import { Detail } from "./detail.js";
import { closeDialogs } from "./dialogs.js";
import { element, fill, warningList } from "./dom.js";
import { entriesOf } from "./entries.js";
import { AllFiles } from "./files.js";
import { clockTime, plural } from "./format.js";
import { Overview } from "./overview.js";

const POLL_MS = 1500;
// With very many runs an overview is slow, and the daemon then rests this many times as long.
const REST_FACTOR = 4;
const LONGEST_REST_MS = 10_000;
const OUT_OF_DATE_MS = 15_000;
const OUTAGES = {
  unreachable: {
    cause: "the daemon does not answer",
    advice: "See whether it still runs, and whether your SSH tunnel is up. This page keeps trying.",
  },
  signedOut: {
    cause: "you are signed out",
    advice: "Run `rta-online link` beside the daemon, and open the link that it prints.",
  },
  paused: { cause: "this page has been paused", advice: "It is asking the daemon again." },
};

// They outlive their display, so that the search and the order are as the user left them.
const overview = new Overview(poll);
const comparison = new Comparison();
let view = null;
let latest = null;
let timer = null;
let polling = false;
let askedAgain = false;
let lastOutage = null;

function route() {
  const [, kind, name] = location.hash.match(/^#\/(run|group)\/(.+)$/) ?? [];
  closeDialogs();
  view?.close();
  if (kind) view = new Detail(kind, decoded(name), poll);
  else view = location.hash === "#/files" ? new AllFiles() : location.hash === "#/comparison" ? comparison : overview;
  document.title = `${view.title} · rta-online`;
  document.querySelector("main").replaceChildren(view.node);
  scrollTo(0, 0);
  render(lastOutage);
  poll();
}

function decoded(name) {
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

function render(outage) {
  lastOutage = outage;
  document.body.classList.toggle("stale", Boolean(outage));
  const age = latest && ` What is shown dates from ${clockTime(latest.at)}.`;
  fill(
    document.getElementById("connection"),
    outage && element("p", {}, element("strong", {}, `Not current: ${outage.cause}. `), outage.advice, age),
  );
  if (!latest) return;
  fill(document.getElementById("updated"), `Updated ${clockTime(latest.at)} · version ${latest.health.version}`);
  showDaemonWarnings(latest.warnings);
  view.show(entriesOf(latest, outage?.cause ?? null), latest.health.version);
}

/** They are folded away, since there can be hundreds and most are about other runs. */
function showDaemonWarnings(warnings) {
  const node = document.getElementById("daemon-warnings");
  const codes = [...new Set(warnings.map(({ code }) => code))].join(", ");
  node.hidden = !warnings.length;
  fill(node, element("summary", {}, `${plural(warnings.length, "warning")} about the daemon and its folders: ${codes}`), warningList(warnings));
}

function outageFrom(error) {
  if (error.status === null) return OUTAGES.unreachable;
  if (error.status === 401) return OUTAGES.signedOut;
  return { cause: "the last update failed", advice: error.message };
}

async function poll() {
  clearTimeout(timer);
  askedAgain = polling;
  if (polling || document.hidden) return;
  polling = true;
  const began = Date.now();
  let rest = POLL_MS;
  try {
    if (latest && !lastOutage && Date.now() - latest.at > OUT_OF_DATE_MS) render(OUTAGES.paused);
    latest = { ...(await getOverview()), at: new Date() };
    rest = Math.min(LONGEST_REST_MS, Math.max(POLL_MS, REST_FACTOR * (latest.at - began)));
    render(null);
    await view.refresh();
  } catch (error) {
    render(outageFrom(error));
    if (!(error instanceof ApiError)) throw error;
  } finally {
    polling = false;
    timer = setTimeout(poll, askedAgain ? 0 : rest);
  }
}

addEventListener("hashchange", route);
document.addEventListener("visibilitychange", poll);
route();
