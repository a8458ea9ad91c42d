// What the user has chosen to see, kept in the browser so that a reload shows the same.

const propertyOf = (control) => (control.type === "checkbox" ? "checked" : "value");

// Behind a proxy, several daemons share an origin and so its storage.
const keyOf = (name) => `rta-online ${location.pathname} ${name}`;

/** Gives the control its last value, and keeps each new one. `storage` is sessionStorage or localStorage. */
export function remember(control, name, storage) {
  const kept = JSON.parse(storage.getItem(keyOf(name)));
  const isOffered = !control.options || [...control.options].some(({ value }) => value === kept);
  if (kept !== null && isOffered) control[propertyOf(control)] = kept;
  control.addEventListener("input", () => storage.setItem(keyOf(name), JSON.stringify(control[propertyOf(control)])));
}

/** Sets a control as the user would, so that its listeners hear of it. */
export function choose(control, value) {
  control[propertyOf(control)] = value;
  control.dispatchEvent(new Event("input"));
}
