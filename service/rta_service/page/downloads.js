// Buttons that save data as files.

import { button, element, fill } from "./dom.js";

/** `files` maps a button's label to a function that gives `{name, blob}`. */
export function downloadButtons(files) {
  const problem = element("span.trouble", { role: "status" });
  const buttons = Object.entries(files).map(([label, produce]) =>
    button(label, async () => {
      fill(problem);
      try {
        const { name, blob } = await produce();
        const href = URL.createObjectURL(blob);
        element("a", { href, download: name }).click();
        URL.revokeObjectURL(href);
      } catch (error) {
        fill(problem, `No download: ${error.message}`);
      }
    }),
  );
  return element("div.controls.downloads", {}, problem, buttons);
}
