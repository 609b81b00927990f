// The figures, each as a number beside a small trend.
import { FIGURES, UNKNOWN, armOf, intervalOf, limitOf, meaningOf, possibleOf, scaled, stretches, symbol, unitOf } from "./numbers.js";
import { byId, element, note } from "./page.js";

function drawing(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function addFigures(onChoice) {
  for (const name of FIGURES) {
    const heading = element("div", { className: "name" }, ...symbol(name));
    const number = [element("div", { className: "value" }), element("div", { className: "sigma" })];
    const trend = drawing("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true });
    const tile = element("button", { className: `figure ${armOf(name) ?? ""}`, onclick: () => onChoice(name) });
    tile.dataset.figure = name;
    tile.append(heading, note(meaningOf(name)), ...number, trend);
    byId("figures").append(tile);
  }
}

// The large text and the small one.
function words(name, figure) {
  if (figure?.value == null) {
    const limit = limitOf(name, figure);
    return limit ? [limit, "at 95 %"] : [UNKNOWN, figure ? "not determined" : "no data yet"];
  }
  const { digits, times, spread, like } = scaled(figure.value, figure.sigma, unitOf(name));
  const [low, high] = figure.interval95 ?? [];
  const unit = unitOf(name) ? ` ${times}` : times;
  // At its bound a value is mostly an upper limit, which ± would hide.
  return [`${digits} ${times}`.trim(), low === 0 && high ? `< ${like(high)}${unit} at 95 %` : `± ${spread(figure.sigma)}${unit}`];
}

export function showFigures(estimate) {
  const possible = possibleOf(estimate);
  const pump = estimate?.window_ps ? `continuous pump, in a window of ${estimate.window_ps} ps; ` : "";
  byId("figure-note").textContent = `${pump}what the detectors saw, with no efficiency applied; ±1σ from counting`;
  byId("figures").classList.toggle("partial", FIGURES.some((name) => !possible.includes(name)));
  for (const tile of byId("figures").children) {
    const name = tile.dataset.figure;
    tile.hidden = !possible.includes(name);
    const figure = estimate?.figures?.[name];
    const [value, sigma] = words(name, figure);
    tile.title = `${figure?.value == null ? "" : `${intervalOf(name, figure)} at 95 %. `}Press to show full screen.`;
    tile.querySelector(".value").textContent = value;
    tile.querySelector(".sigma").textContent = sigma;
  }
}

// Without an axis, the ±1σ band is what tells a change from noise.
export function showFigureTrends(rows) {
  for (const tile of byId("figures").children) {
    const name = tile.dataset.figure;
    const height = (row, sign) => row[name] + sign * row[`${name}_sigma`];
    const parts = stretches(rows, name);
    const edges = parts.flat().flatMap((row) => [height(row, -1), height(row, 1)]);
    const [low, high] = [Math.min(...edges), Math.max(...edges)];
    const x = (row) => (100 * (row.elapsed_s - rows[0].elapsed_s)) / (rows.at(-1).elapsed_s - rows[0].elapsed_s || 1);
    const y = (row, sign) => (100 * (high - height(row, sign))) / (high - low || 1);
    const line = (part, sign) => part.map((row) => `${x(row).toFixed(1)},${y(row, sign).toFixed(1)}`).join(" ");
    const band = parts.map((part) => `M${line(part, 1)} ${line([...part].reverse(), -1)}Z`).join("");
    const values = parts.map((part) => `M${line(part, 0)}h0`).join("");
    tile.lastChild.replaceChildren(drawing("path", { class: "band", d: band }), drawing("path", { class: "line", d: values }));
  }
}
