// The dialogs that change which runs and groups there are.

import { remove, saveGroup } from "./api.js";
import { attempt, button, element, fill, list, onSubmit } from "./dom.js";
import { isKnown, percent, plural, typedValue } from "./format.js";

const GROUP_NAME = "[A-Za-z0-9][A-Za-z0-9._\\-]{0,79}";
const NAMES_LISTED = 8;

/** It stays open, with the daemon's objection, until `change` works or the user gives up. */
function ask(title, content, action, change, onDone) {
  const status = element("div", { role: "status" });
  const buttons = element("div.controls.buttons", {}, button("Cancel", () => dialog.close()), element("button.primary", {}, action));
  const form = element("form", {}, element("h2", {}, title), content, status, buttons);
  const dialog = element("dialog", { "aria-label": title }, form);
  onSubmit(form, async () => {
    if (!(await attempt(form, status, change))) return;
    dialog.close();
    onDone();
  });
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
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
  const left = [...runs];
  const forget = async () => {
    // After a failure, another try goes on with those that are left.
    for (; left.length; left.shift()) await remove(left[0]);
  };
  ask(`Forget ${runs.length === 1 ? "this run" : plural(runs.length, "run")}?`, content, "Forget", forget, onDone);
}

export function askToDeleteGroup(group, onDone) {
  const content = element(
    "p",
    {},
    "Its runs stay, and are no longer pooled. Each is then judged without this group, which can change when its job " +
      "is told to stop. No simulation file is touched.",
  );
  ask(`Delete the group ${group.name}?`, content, "Delete", () => remove(group), onDone);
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
  const save = () => {
    const { patterns = [], saved_options = {} } = existing() ?? {};
    return saveGroup(name.value, [...new Set([...patterns, ...runs.map((run) => run.name)])], saved_options);
  };
  ask(`Put ${plural(runs.length, "run")} into a group`, content, "Save group", save, () => onDone(name.value));
}

/** Options that have no field here are kept as they are. */
export function askToChangeGroup(group, onDone) {
  const { patterns, saved_options, options, from_config } = group.summary;
  const members = element("textarea", { required: "", rows: 8, spellcheck: "false" }, patterns.join("\n"));
  const shown = isKnown(saved_options.target) ? percent(saved_options.target) : "";
  const target = element("input", { value: shown, placeholder: isKnown(options.target) ? percent(options.target) : "" });
  const content = [
    from_config && element("p", {}, "The config file or --group-by defines this group. What you save here overrides that, until you delete the group here."),
    labelled("Runs", members, "One run id or glob on each line, such as windows/w*."),
    labelled("Target for the CIs of D", target, "Such as 10%. Leave it empty for the group to have no target of its own."),
  ];
  const save = () => {
    const lines = members.value.split("\n").map((line) => line.trim());
    const changed = target.value === shown ? {} : { target: target.value.trim() ? typedValue(target.value) : null };
    return saveGroup(group.name, lines.filter(Boolean), { ...saved_options, ...changed });
  };
  ask(`Change the group ${group.name}`, content, "Save group", save, onDone);
}

export function openGroup(name) {
  location.hash = `#/group/${encodeURIComponent(name)}`;
}
