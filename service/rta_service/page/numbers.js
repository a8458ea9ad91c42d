// The numbers to publish. Each is read off a result.

import { element } from "./dom.js";
import { answerOf, isOld } from "./entries.js";
import { interval, isKnown, measured, plain, withUnit } from "./format.js";
import { note } from "./panel.js";
import { isSaidAbove } from "./verdict.js";

export const WHOSE =
  "D_corrected allows for frame spacing and inertia, and P_recommended also for the scale of a crossing. " +
  "Both are ours and not peer reviewed, so give the paper's D and P beside them.";

const SAID_WITH_THE_VERDICT = ["not_converged", "in_doubt", "no_permeability"];

/** `results` are those of P, D and F that are shown. The daemon says which may be published. */
export function numbersTitle({ entry, previewing }, results) {
  if (entry.groups.length) return "Numbers of this run alone";
  if (isOld(entry)) return "Stored numbers";
  if (answerOf(entry) !== "stop" || previewing) return "Numbers so far";
  return results.every((result) => result?.publishable) ? "Numbers to publish" : "Numbers";
}

/** Whether the number may be published, and if not, why. The verdict has the reasons for running on. */
function standing({ publishable, withheld }, entry) {
  if (publishable) return element("p.publishable", {}, "It may be published.");
  const reasons = withheld.filter(({ code, message }) => !SAID_WITH_THE_VERDICT.includes(code) && !isSaidAbove(entry, message));
  return [element("p.withheld", {}, "Withheld from publication."), reasons.map(({ message }) => element("p.caveat", {}, message))];
}

const withCi = (item, name) => (isKnown(item[`${name}_low`]) ? `95% CI ${interval(item, name)}` : "no CI yet");
const figure = (name, value, unit) => element("p.figure", {}, `${name} `, element("strong", {}, measured(value)), ` ${unit}`);

function ourEstimate(item, name, unit) {
  if (isKnown(item[name])) return [figure(name, item[name], unit), element("p", {}, withCi(item, name))];
  const bound = item[`${name}_high`];
  return isKnown(bound) ? [figure(`${name} at most`, bound, unit), element("p", {}, "The data give only a bound.")] : element("p", {}, `There is no ${name}.`);
}

function estimates(item, ours, papers, unit) {
  const paper = isKnown(item[papers]) && note(`The paper's ${papers}: ${measured(item[papers])} (${withCi(item, papers)})`);
  return [ourEstimate(item, ours, unit), paper];
}

/** Its caveats, such as that it is of one leaflet, must be seen with it. */
export function presentHeadlineP(result, { entry }) {
  const withholds = (reason) => result.withheld.some(({ code, message }) => code !== "no_permeability" && message.includes(reason));
  // A run without a temperature has no P for that reason, which stands above with its field.
  const isAsked = entry.kind === "run" && !isKnown(entry.summary.temperature_k);
  const unsaid = isAsked ? [] : result.reasons.filter((reason) => !isSaidAbove(entry, reason) && !withholds(reason));
  const caveats = unsaid.map((reason) => element("p.caveat", {}, reason));
  const numbers = isKnown(result.P) ? estimates(result, "P_recommended", "P", "cm/s") : element("p", {}, "There is no permeability.");
  return { lead: [numbers, isKnown(result.P) && standing(result, entry), precisionOfP(result), caveats] };
}

/** The error of ln P falls as 1/√t, so halving it takes four times the data. */
function precisionOfP({ publishable, codes, P_corrected_low: low, P_corrected_high: high }) {
  if (!publishable || !isKnown(low)) return null;
  const factor = Math.sqrt(high / low);
  const cost = codes.includes("replicas_scatter") ? "up to four times as many replicas" : "about four times the production";
  return note(`Sampling fixes P to within a factor of ${plain(factor, 3)}. A factor of ${plain(Math.sqrt(factor), 3)} would take ${cost}.`);
}

/** The interval nearest to the membrane's centre stands for the profile. */
export function presentHeadlineD(profile, { entry }) {
  const away = ({ z }) => Math.abs(z - entry.summary.options.center);
  const [bin] = profile.bins.filter(({ D }) => isKnown(D)).sort((one, other) => away(one) - away(other));
  if (!bin) return { lead: note("No interval has a value yet.") };
  return {
    title: `Diffusivity at z = ${withUnit(bin.z, "Å")}`,
    lead: [
      estimates(bin, "D_corrected", "D", "Å²/ps"),
      !bin.trusted && element("p.trouble", {}, `Not trusted: ${bin.reason}.`),
      standing(profile, entry),
    ],
  };
}

export function presentHeadlineF(pmf, { entry }) {
  const { z, F, F_production, F_error } = pmf;
  const isProduction = F_production.some(isKnown);
  const values = isProduction ? F_production : F;
  const top = values.indexOf(Math.max(...values.filter(isKnown)));
  if (top < 0) return { lead: note("The PMF has no samples yet.") };
  const error = isProduction && isKnown(F_error[top]) ? `standard error ${withUnit(F_error[top], "kcal/mol", 2)}` : "no error yet";
  return {
    lead: [
      figure("F", values[top], "kcal/mol"),
      element("p", {}, error),
      note(`At z = ${withUnit(z[top], "Å", 3)}, against the bulk${isProduction ? "" : ", from all samples"}`),
      standing(pmf, entry),
    ],
  };
}
