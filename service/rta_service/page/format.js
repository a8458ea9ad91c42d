// Numbers as text. What is not known is a dash, never 0.

export const UNKNOWN = "—";
export const isKnown = (value) => value !== null && value !== undefined;

const ifKnown = (write) => (value, ...rest) => (isKnown(value) ? write(value, ...rest) : UNKNOWN);
const minus = (text) => text.replace("-", "−");

/** Without trailing zeros: for settings, positions and times. */
export const plain = ifKnown((value, digits = 6) =>
  minus((value + 0).toLocaleString("en-US", { maximumSignificantDigits: digits })),
);

const superscript = (exponent) => [...String(exponent)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit] ?? "⁻").join("");

function powerOfTen(value) {
  const [mantissa, exponent] = value.toExponential(2).split("e");
  return `${minus(mantissa)}\u00a0×\u00a010${superscript(Number(exponent))}`;
}

/** Three significant digits: for measured values. */
export const measured = ifKnown((value) => {
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e6)) return powerOfTen(value);
  return size >= 999.5 ? plain(value, 3) : minus(value.toPrecision(3));
});

export const twoDecimals = ifKnown((value) => minus(value.toFixed(2).replace(/^-(?=0\.00$)/, "")));
export const count = ifKnown((value) => value.toLocaleString("en-US"));
export const withUnit = ifKnown((value, unit, digits) => `${plain(value, digits)} ${unit}`);
export const percent = ifKnown((fraction) => `${plain(100 * fraction, 3)}%`);
export const halfWidth = ifKnown((fraction) => `±${percent(fraction)}`);
export const span = ifKnown(([lower, upper]) => `${plain(lower, 4)} to ${plain(upper, 4)} Å`);

export const duration = ifKnown((hours) => {
  if (hours < 1 / 60) return "under a minute";
  if (hours < 1) return withUnit(60 * hours, "min", 2);
  return hours < 48 ? withUnit(hours, "h", 2) : withUnit(hours / 24, "days", 2);
});

/** The 95% CI of a field such as "D" or "P_corrected". */
export function interval(item, name) {
  const [low, high] = [item[`${name}_low`], item[`${name}_high`]];
  return isKnown(low) && isKnown(high) ? `${measured(low)} to ${measured(high)}` : UNKNOWN;
}

/** A number if the text is one. Anything else, such as "10%", goes to the daemon as typed. */
export function typedValue(text) {
  const typed = text.trim();
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?$/i.test(typed) ? Number(typed) : typed;
}

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function clockTime(date) {
  return date.toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
}
