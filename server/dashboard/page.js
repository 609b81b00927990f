// Building the page. Strings only ever become text nodes, so a label can hold any markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const note = (...children) => element("span", { className: "note" }, ...children);

export async function ask(path, options) {
  // From the origin, because fetch refuses an address that holds a password.
  const response = await fetch(new URL(path, location.origin + location.pathname), options);
  if (response.status === 204) throw new Error("Acquisition or the estimator does not answer.");
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.detail), { status: response.status });
  return body;
}

const STATES = { live: "● Live", stale: "■ Stale", ended: "■ Ended", waiting: "○ Waiting" };

// The badges, the banner and the tab's title. A `reason` says why the numbers are not live.
export function showLiveness(state, reason, simulated, title) {
  document.body.dataset.state = state;
  byId("stale").hidden = !reason;
  byId("simulated").hidden = !simulated;
  // Only when they change, or a screen reader would repeat them.
  for (const [id, text] of [["state", STATES[state]], ["stale-title", reason && "Not live"], ["stale-reason", reason]]) {
    if (byId(id).textContent !== text) byId(id).textContent = text;
  }
  document.title = `${reason ? "NOT LIVE · " : ""}${simulated ? "SIMULATED · " : ""}${title}`;
}

export function showWarnings(status, estimate, leftOut = []) {
  // The banner and the tiles already say these.
  const said = ["stale", "few_fourfolds", "upper_limit", ...leftOut];
  const [now, earlier] = [status, estimate].map((from) => (from?.warnings ?? []).filter(({ code }) => !said.includes(code)));
  // The status says how a fault is now. The estimate's words on the same fault are folded under that.
  const entries = now.map((warning) => [warning, earlier.filter(({ code, message }) => code === warning.code && message !== warning.message)]);
  entries.push(...earlier.filter(({ code }) => !now.some((warning) => warning.code === code)).map((warning) => [warning, []]));
  const text = ({ message }) => message.replaceAll(" %", "\u00a0%");
  const heading = (i) => (entries.length > 1 ? `Warning ${i + 1} of ${entries.length}: ` : "Warning: ");
  const open = new Set([...byId("warnings").querySelectorAll("details[open]")].map((folded) => folded.dataset.code));
  const items = entries.map(([warning, others], i) => {
    const item = element("li", {}, element("strong", {}, heading(i)), text(warning));
    if (others.length) {
      const summary = element("summary", {}, "As stored with these numbers");
      item.append(element("details", { open: open.has(warning.code) }, summary, others.map(text).join(" ")));
      item.lastChild.dataset.code = warning.code;
    }
    return item;
  });
  byId("warnings").replaceChildren(...items);
  return entries.length;
}
