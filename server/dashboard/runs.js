// Starting, listing, comparing and downloading runs.
import { FIGURES, METRICS, UNKNOWN, duration, hasFourfolds, possibleOf, resultOf, symbol, whole, withSigma } from "./numbers.js";
import { ask, byId, element, note } from "./page.js";

const PAGE = 10;
const MOST_LISTED = 1000;
const compared = new Map(); // id → { run, estimate }
let listed = PAGE;

const say = (words) => (byId("run-message").textContent = words);
const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => (cell instanceof Element ? cell : element(tag, {}, ...[cell].flat()))));
const mark = (run) => (run.simulated ? element("span", { className: "badge hatched" }, "Simulated") : "");
const label = (run) => element("td", { className: "label" }, mark(run), run.label, run.notes ? element("div", {}, note(run.notes)) : "");

export const runName = (run) => `Run ${run.id}${run.label ? `: ${run.label}` : ""}`;

export const isCompared = (id) => compared.has(id);

export async function listRuns() {
  const { runs } = await ask(`dashboard/runs?limit=${listed}`);
  const rows = runs.map((run) => {
    const link = (text, path) => element("a", { href: `api/v1/runs/${run.id}/${path}`, target: "_blank" }, text);
    const tick = element("input", { type: "checkbox", checked: compared.has(run.id), disabled: !run.last_seq });
    tick.onchange = () => compare(run, tick.checked);
    const files = run.last_seq ? [link("Report", "report"), link("CSV", "export"), link("NetCDF", "export?format=netcdf")] : [];
    const started = new Date(run.started).toLocaleString("sv-SE");
    return row("td", [element("label", {}, tick, String(run.id))], label(run), started, duration(run.duration_s), files);
  });
  byId("runs").replaceChildren(row("th", "Run", "Label", "Started (local time)", "Length", "Download"), ...rows);
  byId("older-runs").hidden = runs.length < listed || listed >= MOST_LISTED;
  byId("run-name").textContent = runs.length ? runName(runs[0]) : "";
  const grown = runs.filter((run) => compared.has(run.id) && compared.get(run.id).run.last_seq !== run.last_seq);
  for (const run of grown) await compare(run, true);
}

async function compare(run, wanted) {
  if (wanted) {
    compared.set(run.id, { ...compared.get(run.id), run });
    const estimate = await ask(`api/v1/runs/${run.id}/estimate`).catch((error) => {
      compared.delete(run.id); // its old numbers must not stand
      say(`Run ${run.id} cannot be compared now. ${error.message}`);
    });
    if (compared.has(run.id)) compared.get(run.id).estimate = estimate;
  } else {
    compared.delete(run.id);
  }
  const chosen = [...compared.values()].filter(({ estimate }) => estimate).sort((a, b) => a.run.id - b.run.id);
  const line = (heading, cell) => row("td", element("th", {}, ...[heading].flat()), ...chosen.map(cell));
  const names = [...METRICS, ...FIGURES].filter((name) => chosen.some(({ estimate }) => possibleOf(estimate).includes(name)));
  const having = (test, made) => (chosen.some(({ estimate }) => test(estimate)) ? [made] : []);
  const rows = [
    line("± 1σ from counting", ({ run }) => element("td", { className: "label" }, mark(run), element("strong", {}, runName(run)))),
    ...names.map((name) => line(symbol(name), ({ estimate }) => withSigma(name, resultOf(estimate, name)))),
    line("Length", ({ estimate }) => duration(estimate.duration_s)),
    ...having((estimate) => estimate.window_ps, line("Window", ({ estimate }) => (estimate.window_ps ? `${estimate.window_ps} ps` : "pulsed"))),
    ...having(hasFourfolds, line("Four-folds", ({ estimate }) => (hasFourfolds(estimate) ? whole(estimate.counts.OOOO) : UNKNOWN))),
    line("Warnings", ({ estimate }) => {
      const each = estimate.warnings.map(({ message }) => element("div", {}, note(message)));
      return element("td", { className: "label" }, ...(each.length ? each : ["none"]));
    }),
  ];
  byId("comparison").replaceChildren(...(chosen.length ? rows : []));
}

byId("older-runs").onclick = () => {
  listed = Math.min(listed + 5 * PAGE, MOST_LISTED);
  listRuns().catch((error) => say(error.message));
};

// The server starts one run for each key. A key is kept until its run has started, or the form is changed.
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
let key = newKey();

byId("new-run").oninput = () => (key = newKey());
// The second half of a double click may come after the answer to the first.
byId("new-run").querySelector("button").onclick = (event) => event.detail < 2;
byId("new-run").onsubmit = async (event) => {
  event.preventDefault();
  const body = JSON.stringify(Object.fromEntries(new FormData(event.target)));
  const headers = { "Content-Type": "application/json", "Idempotency-Key": key };
  let run;
  try {
    run = await ask("api/v1/runs", { method: "POST", headers, body });
  } catch (error) {
    const refused = error.status < 500;
    say(`${refused ? "No run was started." : "The run may not have started. Press again: it will not start twice."} ${error.message}`);
    return;
  }
  key = newKey();
  say(`Started run ${run.id}.`);
  event.target.reset();
  await listRuns().catch((error) => say(`Started run ${run.id}. ${error.message}`));
};
