// Charts in one style. Plotly reads markup in labels, so no name or message is put into one as it is.

import { isKnown } from "./format.js";

const fromStyle = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** The style sheet has them, and they change with the theme. */
export const COLOURS = {
  get blue() { return fromStyle("curve-blue"); },
  get orange() { return fromStyle("curve-orange"); },
  get green() { return fromStyle("curve-green"); },
  get grey() { return fromStyle("curve-grey"); },
  get ink() { return fromStyle("ink"); },
};
export const ESTIMATORS = [
  { suffix: "", name: "Paper's estimator", symbol: "circle", get colour() { return COLOURS.blue; } },
  { suffix: "_corrected", name: "Corrected", symbol: "square", get colour() { return COLOURS.orange; } },
];
export const Z_AXIS = { title: "z (Å)" };
export const D_AXIS = { title: "D (Å²/ps)", rangemode: "tozero" };
export const LOGARITHMIC = { type: "log", tickformat: "~g", nticks: 6 };

const translucent = (colour, opacity) =>
  `rgba(${[1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16))},${opacity})`;

function axis({ title, ...rest }) {
  const frame = { showline: true, linecolor: fromStyle("axis"), ticks: "outside", tickcolor: fromStyle("axis"), gridcolor: fromStyle("grid") };
  const numbers = { exponentformat: "power", hoverformat: ".4~g" };
  return { title: { text: title, standoff: 8 }, zeroline: false, automargin: true, ...frame, ...numbers, ...rest };
}

/** `marks` are drawn inside the chart, so that a saved image carries them too. */
export function drawChart(node, { traces, x, y, shapes = [] }, marks, filename) {
  node.setAttribute("role", "figure");
  node.setAttribute("aria-label", `${y.title} against ${x.title}`);
  const mark = {
    text: `<b>${marks.join(" · ")}</b>`,
    font: { color: fromStyle("amber"), size: 12 },
    bgcolor: translucent(fromStyle("amber-ground"), 0.85),
    showarrow: false,
    ...{ xref: "paper", yref: "paper", x: 0.01, y: 0.02, xanchor: "left", yanchor: "bottom" },
  };
  // A finger that drags over a chart means to scroll the page, so buttons do the zooming.
  const isTouched = matchMedia("(pointer: coarse)").matches;
  const layout = {
    xaxis: axis(x),
    yaxis: axis(y),
    shapes: shapes.flat().filter(Boolean),
    annotations: marks.length ? [mark] : [],
    // A constant revision keeps the user's zoom and hidden traces when the data change.
    uirevision: y.title,
    font: { family: getComputedStyle(node).fontFamily, size: 12, color: COLOURS.ink },
    margin: { l: 56, r: 28, t: 30, b: 44 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    modebar: { orientation: "v" },
    hovermode: "closest",
    dragmode: isTouched ? false : "zoom",
    paper_bgcolor: fromStyle("card"),
    plot_bgcolor: fromStyle("card"),
  };
  Plotly.react(node, traces.flat(Infinity).filter(Boolean), layout, {
    responsive: true,
    displaylogo: false,
    showTips: false,
    modeBarButtons: [[...(isTouched ? ["zoomIn2d", "zoomOut2d"] : ["zoom2d", "pan2d"]), "autoScale2d", "toImage"]],
    toImageButtonOptions: { format: "svg", filename },
  });
}

export function releaseChart(node) {
  Plotly.purge(node);
  node.remove();
}

export function line(name, x, y, colour, style = {}) {
  return { name, x, y, mode: "lines", line: { color: colour, width: 2, ...style } };
}

export function points(name, x, y, colour, symbol = "circle", size = 6) {
  return { name, x, y, mode: "markers", marker: { color: colour, symbol, size } };
}

export function joinedPoints(name, x, y, colour, symbol) {
  return { ...line(name, x, y, colour, { width: 1.5 }), ...points(name, x, y, colour, symbol, 5), mode: "lines+markers" };
}

/** One shape per unbroken stretch, so that no band spans a gap. A lone point becomes a bar. */
export function band(name, x, low, high, colour) {
  const stretches = [[]];
  x.forEach((_, index) => {
    if (isKnown(low[index]) && isKnown(high[index])) stretches.at(-1).push(index);
    else if (stretches.at(-1).length) stretches.push([]);
  });
  return stretches
    .filter((stretch) => stretch.length)
    .map((stretch) => {
      const back = [...stretch].reverse();
      return {
        x: [...stretch, ...back].map((index) => x[index]),
        y: [...stretch.map((index) => low[index]), ...back.map((index) => high[index])],
        mode: "lines",
        line: { color: translucent(colour, 0.3), width: stretch.length === 1 ? 6 : 0 },
        fill: "toself",
        fillcolor: translucent(colour, 0.18),
        hoverinfo: "skip",
        showlegend: false,
        legendgroup: name,
      };
    });
}

/** Both estimators of D with their CIs. `column(name)` gives the values of a field such as "D_low". */
export function estimatorTraces(x, column) {
  return ESTIMATORS.map(({ suffix, name, colour, symbol }) => {
    const [values, low, high] = ["", "_low", "_high"].map((end) => column(`D${suffix}${end}`));
    const symbols = low.map((value) => (isKnown(value) ? symbol : `${symbol}-open`));
    const curve = { ...joinedPoints(name, x, values, colour, symbols), legendgroup: name };
    return [band(name, x, low, high, colour), curve];
  });
}

/** The user's own table. Its name is a file's, so Plotly gets it with its markup escaped. */
export function suppliedTraces(curves) {
  return curves.map(({ name, z, value, low, high }) => {
    const label = name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
    return [low && band(label, z, low, high, COLOURS.green), { ...line(label, z, value, COLOURS.green, { dash: "dashdot" }), legendgroup: label }];
  });
}

function rule(name, place, colour, dash) {
  return { type: "line", name, showlegend: Boolean(name), line: { color: colour, width: 1.5, dash }, ...place };
}

export function verticalRule(name, x, colour = COLOURS.green) {
  return isKnown(x) && rule(name, { x0: x, x1: x, yref: "paper", y0: 0, y1: 1 }, colour, "dot");
}

export function horizontalRule(name, y, colour = COLOURS.grey) {
  return isKnown(y) && rule(name, { y0: y, y1: y, xref: "paper", x0: 0, x1: 1 }, colour, "dash");
}

/** A bar along the foot of the chart, `level` bars up. */
export function footBar(name, [x0, x1], colour, level) {
  const height = 0.03 + 0.04 * level;
  return { ...rule(name, { x0, x1, yref: "paper", y0: height, y1: height }), line: { color: colour, width: 5 } };
}

export function shadedRanges(name, ranges) {
  return ranges.map(([x0, x1], index) => ({
    ...{ type: "rect", name, showlegend: index === 0, x0, x1, yref: "paper", y0: 0, y1: 1 },
    ...{ layer: "below", fillcolor: translucent(COLOURS.grey, 0.12), line: { width: 0 } },
  }));
}
