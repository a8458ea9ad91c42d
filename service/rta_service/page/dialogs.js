// The dialogs that change which runs and groups there are.

import { currentGroup, forgetRuns, remove, saveGroup } from "./api.js";
import { attempt, button, element, fill, list, onSubmit } from "./dom.js";
import { count, isKnown, percent, plural, typedValue } from "./format.js";

const GROUP_NAME = "[A-Za-z0-9][A-Za-z0-9._\\-]{0,79}";
const NAMES_LISTED = 8;

/**
 * It stays open, with the daemon's objection, until `change` works or the user gives up.
 * If `change` did less than the title offered, it gives `{report}`, which is shown in place of calling `onDone`.
 */
function ask(title, content, action, change, onDone) {
  const status = element("div", { role: "status" });
  const buttons = (...nodes) => element("div.controls.buttons", {}, nodes);
  const dismiss = (label) => button(label, () => dialog.close());
  const form = element("form", {}, element("h2", {}, title), content, status, buttons(dismiss("Cancel"), element("button.primary", {}, action)));
  const dialog = element("dialog", { "aria-label": title }, form);
  const openedAt = location.hash;
  let isWaiting = false;
  onSubmit(form, async () => {
    let outcome = null;
    isWaiting = true;
    const worked = await attempt(form, status, async () => (outcome = await change()));
    isWaiting = false;
    if (!worked) return;
    if (outcome?.report) {
      dialog.replaceChildren(element("div", { role: "alert" }, outcome.report), buttons(dismiss("Close")));
      dialog.querySelector("button").focus();
    } else {
      dialog.close();
      if (location.hash === openedAt) onDone();
    }
  });
  // A request that was sent cannot be called back, so neither Esc nor Back may hide it.
  dialog.addEventListener("cancel", (event) => isWaiting && event.preventDefault());
  dialog.addEventListener("close", () => (isWaiting ? dialog.showModal() : dialog.remove()));
  document.body.append(dialog);
  dialog.showModal();
}

/** A dialog belongs to the view that opened it. */
export function closeDialogs() {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
}

function nameList(runs) {
  const more = runs.length > NAMES_LISTED ? [`and ${runs.length - NAMES_LISTED} more`] : [];
  return list([...runs.slice(0, NAMES_LISTED).map(({ name }) => name), ...more]);
}

const labelled = (label, control, hint) =>
  element("div.stacked", {}, element("label", {}, label, control), hint && element("small", {}, hint));

export function askToForget(runs, onDone) {
  const lastCopies = runs.filter(({ summary }) => summary.purged_files.length);
  const content = [
    nameList(runs),
    element("p", {}, element("strong", {}, "No simulation file is touched."), " A run leaves the list and its groups, and loses its saved options."),
    element("p", {}, "If its files are still there, it comes back when its trajectory grows."),
    lastCopies.length > 0 &&
      element(
        "p.trouble",
        {},
        `The files of ${runs.length === 1 ? "this run" : plural(lastCopies.length, "run")} are gone, so this is the last copy, ` +
          "and it is deleted for good. To keep it, run `rta-online export` first.",
      ),
  ];
  const forget = async () => {
    const { forgotten, left } = await forgetRuns(runs);
    const reasons = Object.entries(left).map(([name, reason]) => [element("strong", {}, name), `: ${reason}.`]);
    const heading = element("h2", {}, `Forgot ${plural(forgotten.length, "run")}, and left ${count(reasons.length)}`);
    return { report: reasons.length > 0 && [heading, list(reasons, "ul.left")] };
  };
  ask(`Forget ${runs.length === 1 ? "this run" : plural(runs.length, "run")}?`, content, "Forget", forget, onDone);
}

export function askToDeleteGroup(group, onDone) {
  const effect =
    "Its runs stay, and are no longer pooled. Each is then judged without this group, which can change when its job " +
    "is told to stop. No simulation file is touched.";
  ask(`Delete the group ${group.name}?`, element("p", {}, effect), "Delete", () => remove(group), onDone);
}

export function askToResetGroup(group, onDone) {
  const effect = "The group stays, as the config file or --group-by defines it. To end the pooling, remove it there.";
  ask(`Take back the changes to ${group.name}?`, element("p", {}, effect), "Take back", () => remove(group), onDone);
}

/** Makes a group, or adds to the one of that name. `onDone` gets the group's name. */
export function askToGroup(runs, groups, onDone) {
  const title = "Letters, digits, dots, hyphens and underscores, starting with a letter or a digit";
  const name = element("input", { required: "", pattern: GROUP_NAME, title, list: "group-names", autocomplete: "off" });
  const effect = element("p.note", { role: "status" });
  const existing = () => groups.find((group) => group.name === name.value)?.summary;
  name.addEventListener("input", () => fill(effect, existing() && "This group exists, and the runs will be added to it."));
  const content = [
    nameList(runs),
    element("p", {}, "A group pools windows, walkers or replicas of one system, and then decides when each of them can stop."),
    labelled("Name of the group", name, `${title}.`),
    element("datalist", { id: "group-names" }, groups.map((group) => element("option", { value: group.name }))),
    effect,
  ];
  const save = async () => {
    const { patterns = [], saved_options = {} } = (await currentGroup(name.value)) ?? {};
    await saveGroup(name.value, [...new Set([...patterns, ...runs.map((run) => run.name)])], saved_options);
  };
  ask(`Put ${plural(runs.length, "run")} into a group`, content, "Save group", save, () => onDone(name.value));
}

/** Only what the user changes is saved, since the group may be changed elsewhere while this is open. */
export function askToChangeGroup(group, onDone) {
  const { patterns, saved_options, options, from_config } = group.summary;
  const members = element("textarea", { required: "", rows: 8, spellcheck: "false" }, patterns.join("\n"));
  const shown = isKnown(saved_options.target) ? percent(saved_options.target) : "";
  const target = element("input", { value: shown, placeholder: isKnown(options.target) ? percent(options.target) : "" });
  const content = [
    from_config && element("p", {}, "The config file or --group-by defines this group. What you save here overrides that, until you take it back."),
    labelled("Runs", members, "One run id or glob on each line, such as windows/w*."),
    labelled("Target for the CIs of D", target, "Such as 10%. Leave it empty for the group to have no target of its own."),
  ];
  const save = async () => {
    const current = await currentGroup(group.name);
    if (!current) throw new Error("this group has been deleted in the meantime.");
    const lines = members.value.split("\n").map((line) => line.trim()).filter(Boolean);
    const kept = current.patterns.filter((pattern) => lines.includes(pattern) || !patterns.includes(pattern));
    const added = lines.filter((line) => !patterns.includes(line));
    const changed = target.value === shown ? {} : { target: target.value.trim() ? typedValue(target.value) : null };
    await saveGroup(group.name, [...new Set([...kept, ...added])], { ...current.saved_options, ...changed });
  };
  ask(`Change the group ${group.name}`, content, "Save group", save, onDone);
}

export function openGroup(name) {
  location.hash = `#/group/${encodeURIComponent(name)}`;
}
