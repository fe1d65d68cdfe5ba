// Asks `coopreg watch` for news, and shows them. Words from the fleet only ever become text.
"use strict";

const { window: windowText, colours: colourText } = document.querySelector("#live").dataset;
const [WINDOW, COLOURS] = [Number(windowText), colourText.split(" ")];
const [MOST_ROWS, MOST_CHANNELS, GAP, LATELY] = [200, 6, 0.3, 5];
const DASHES = ["solid", "dot", "dashdot", "longdash", "longdashdot", "2px,6px"];
const FINE = ["regulating", "leading", "heard"];
const FAILING = ["safe", "silent", "dead"];

const samples = new Map(); // follower -> rows of [t, y, e, u, target]
const plotted = new Map(); // follower -> colour
const counters = new Map(); // link -> recent readings of [t, received, lost]
const hidden = new Set(); // "figure/line" that was clicked away in a legend
const terms = new Map(); // follower -> what it is judged by
let [latest, paused] = [null, null]; // `paused` keeps the time and the samples that stay in view
const rowsOf = (name) => (paused?.samples ?? samples).get(name) ?? [];

const label = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const percent = (lost, received) => (lost + received > 0 ? `${((100 * lost) / (lost + received)).toFixed(1)} %` : "");
const stateOf = (agent) => (agent.name === "leader" && agent.state === "regulating" ? "leading" : agent.state);

function keep(news) {
  if (!latest) {
    const failing = news.agents.filter((agent) => FAILING.includes(agent.state)).map((agent) => agent.name);
    const names = news.samples.map(([name]) => name).toSorted((a, b) => failing.includes(b) - failing.includes(a));
    // In a large fleet, colours are left free for those that the user ticks.
    const first = names.length > COLOURS.length ? names.slice(0, COLOURS.length / 2) : names;
    first.forEach((name, index) => plotted.set(name, COLOURS[index]));
  }
  for (const [name, rows] of news.samples) {
    const earlier = (samples.get(name) ?? []).filter(([t]) => !rows.length || t < rows[0][0]);
    samples.set(name, [...earlier, ...rows].filter(([t]) => t > news.t - WINDOW));
  }
  for (const agent of news.agents) {
    if (agent.watch) terms.set(agent.name, agent.watch.terms);
    for (const [sender, link] of Object.entries(agent.links ?? {})) {
      const key = `${sender} \u2192 ${agent.name}`;
      const recent = ([t, received]) => t > news.t - LATELY && t < news.t && received <= link.received;
      counters.set(key, [...(counters.get(key) ?? []).filter(recent), [news.t, link.received, link.lost]]);
    }
  }
  latest = news;
}

function line(name, value, style, more = {}) {
  const [x, y, rows] = [[], [], rowsOf(name)];
  const usual = rows.length > 2 ? Math.min(rows[1][0] - rows[0][0], rows[2][0] - rows[1][0]) : 0;
  for (const row of rows) {
    if (row[0] - x.at(-1) > Math.max(GAP, 5 * usual)) {
      x.push(row[0]);
      y.push(null);
    }
    x.push(row[0]);
    y.push(value(row));
  }
  return { x, y, name: label(name), mode: "lines", line: { color: plotted.get(name), width: 1.4, ...style }, ...more };
}

function channels(name, column) {
  return [...(rowsOf(name).at(-1)?.[column] ?? []).slice(0, MOST_CHANNELS).keys()];
}

function entries(name, column, symbol) {
  const named = (k, all) => (all.length > 1 ? { name: `${label(name)} ${symbol}${k + 1}` } : {});
  return channels(name, column).map((k, _, all) => line(name, (row) => row[column][k], { dash: DASHES[k] }, named(k, all)));
}

// A follower of coopreg 0.1 sends no target.
function target([, y, e, , aimed], k) {
  return aimed ? aimed[k] : planned([null, y, e], k);
}

function planned([, y, e], k) {
  return y[k] === null || e[k] === null ? null : y[k] - e[k];
}

function references(name) {
  const style = { color: "#1c2430", width: 1, dash: "6px,5px" };
  return channels(name, 2).map((k) => line(name, (row) => target(row, k), style, { showlegend: false, hoverinfo: "skip" }));
}

function fromAbove(name) {
  const [rows, color] = [rowsOf(name).filter(([, y]) => !y.includes(null)), plotted.get(name)];
  const [, y, e] = rows.at(-1) ?? [];
  if (![2, 3].includes(e?.length)) return [];
  const { radius, vehicle, avoid } = terms.get(name) ?? {};
  const heading = vehicle && y[2];
  const path = (some, at) => ({ x: some.map((row) => at(row, 0)), y: some.map((row) => at(row, 1)) });
  const output = ([, y], k) => y[k];
  const strays = (row) => [0, 1].some((k) => Math.abs(target(row, k) - planned(row, k)) > 1e-6);
  const detour = (row, k) => (strays(row) ? target(row, k) : null);
  const quiet = { name: label(name), showlegend: false, hoverinfo: "skip" };
  const text = label(name) + (e.length === 3 ? ` (${y[2].toPrecision(3)})` : "");
  return [
    { ...path(rows, planned), ...quiet, mode: "lines", line: { color, width: 1, dash: "5px,4px" } },
    { ...path(rows, output), name: label(name), mode: "lines", line: { color, width: 2 } },
    { ...path(rows.slice(-1), output), ...quiet, mode: "markers+text", marker: { color, ...dotStyle(radius, heading) }, text, textposition: "top center" },
    ...(avoid ? [{ ...path(rows, detour), ...quiet, role: "detour", mode: "lines", line: { color, width: 3, dash: "1px,4px" } }] : []),
    ...(radius ? [{ ...bodyStyle(color), ...quiet, ...outline(y, radius, heading) }] : []),
  ];
}

// Every body is in the others' way, be it plotted or not.
function floor() {
  const bodies = (paused ?? latest).agents.flatMap(({ name, watch }) => {
    const [y, { radius, vehicle } = {}] = [watch?.sample?.[1], watch?.terms];
    const drawn = radius && !plotted.has(name) && y?.length > 1 && !y.includes(null);
    return drawn ? [{ ...bodyStyle("#b4bac2"), ...outline(y, radius, vehicle && y[2]) }] : [];
  });
  return [...obstacleTraces([...terms.values()].find(({ avoid }) => avoid)?.avoid.obstacles ?? []), ...bodies];
}

function plot() {
  const names = [...plotted.keys()];
  const error = ([, , e]) => (e.includes(null) ? null : Math.max(1e-16, ...e.map(Math.abs)));
  const trails = names.flatMap(fromAbove);
  const traces = {
    top: trails.length ? [...trails, ...floor()] : [],
    output: [...names.flatMap((name) => entries(name, 1, "y")), ...names.flatMap(references)],
    error: names.map((name) => line(name, error, {})),
    input: names.flatMap((name) => entries(name, 3, "u")),
  };
  document.querySelector("#top").hidden = !traces.top.length;
  const end = Math.max((paused ?? latest).t ?? 0, 5);
  return Promise.all(
    charts.map((chart) => {
      const [{ xaxis, yaxis, meta }, { id }] = [chart.layout, chart.closest("figure")];
      const times = paused ? {} : { autorange: false, range: [Math.max(end - WINDOW, 0), end] };
      const axes = {
        xaxis: { ...xaxis, ...(meta === "top" ? { autorange: true } : times) },
        yaxis: { ...yaxis, autorange: true },
      };
      const shown = traces[id].map((trace) => ({ ...trace, visible: !hidden.has(`${id}/${trace.name}`) || "legendonly" }));
      return Plotly.react(chart, shown, { ...chart.layout, ...axes }, CHART_CONFIG);
    }),
  );
}

// The traces are made anew at each refresh, so a click on the legend is remembered by the line's name.
function rememberLegend(chart) {
  chart.on("plotly_legenddoubleclick", () => false);
  chart.on("plotly_legendclick", ({ curveNumber }) => {
    const key = `${chart.closest("figure").id}/${chart.data[curveNumber].name}`;
    if (!hidden.delete(key)) hidden.add(key);
    plot();
    return false;
  });
}

// Rows are updated in place, so that a click on one is not lost to a redraw.
function fill(id, rows, stateColumn) {
  const [body, headers] = [document.querySelector(`#${id} tbody`), document.querySelectorAll(`#${id} th`)];
  const rank = (cells) => (FAILING.includes(cells[stateColumn]) ? 0 : FINE.includes(cells[stateColumn]) ? 2 : 1);
  const shown = (rows.length > 12 ? rows.toSorted((a, b) => rank(a) - rank(b)) : rows).slice(0, MOST_ROWS);
  while (body.rows.length > shown.length) body.deleteRow(-1);
  shown.forEach((cells, index) => {
    const row = body.rows[index] ?? body.insertRow();
    cells.forEach((text, column) => {
      const cell = row.cells[column] ?? Object.assign(row.insertCell(), { className: headers[column].className });
      cell.dataset.name = headers[column].textContent;
      if (column === stateColumn) {
        const badge = cell.firstChild ?? cell.appendChild(document.createElement("span"));
        Object.assign(badge, { className: "badge", textContent: text }).dataset.state = text;
      } else if (text !== null && cell.textContent !== text) cell.textContent = text;
    });
  });
  return [...body.rows];
}

function listAgents() {
  const cells = latest.agents.map((agent) => {
    const said = [agent.reason, agent.trouble, agent.progress, ...(agent.watch?.warnings ?? [])];
    const note = [...new Set(said.filter(Boolean).map((text) => text.replace(/\.$/, "")))].join("; ");
    return [null, agent.name, stateOf(agent), agent.error?.toExponential(1) ?? "", String(agent.missed ?? ""), note];
  });
  for (const row of fill("agents", cells, 2)) {
    const name = row.cells[1].textContent;
    const box = row.cells[0].firstChild ?? row.cells[0].appendChild(document.createElement("input"));
    const full = plotted.size === COLOURS.length && !plotted.has(name);
    Object.assign(box, { type: "checkbox", value: name, checked: plotted.has(name), ariaLabel: `Plot ${name}` });
    Object.assign(box, { hidden: !samples.has(name), disabled: full }).style.accentColor = plotted.get(name) ?? "";
  }
}

function listLinks() {
  const reasons = new Map();
  const cells = latest.agents.flatMap((agent) =>
    Object.entries(agent.links ?? {}).map(([sender, link]) => {
      const key = `${sender} \u2192 ${agent.name}`;
      const [, received, lost] = counters.get(key)[0];
      const health = link.counted ? "heard" : latest.t === null ? "waiting" : "silent";
      const delay = link.age === null || !link.counted ? "" : `${(link.age * 1e3).toFixed(1)} ms`;
      const dropped = Object.values(link.dropped).reduce((sum, count) => sum + count, 0);
      reasons.set(key, Object.entries(link.dropped).map(([why, count]) => `${count} ${why}`));
      const lately = percent(Math.max(link.lost - lost, 0), link.received - received);
      return [key, health, delay, lately, percent(link.lost, link.received), String(dropped), String(link.stalls ?? "")];
    }),
  );
  for (const { cells: shown } of fill("links", cells, 1)) shown[5].title = reasons.get(shown[0].textContent).join(", ");
}

// Words that have not changed are left alone, so that they can be selected.
function announce({ tone, headline, lines }) {
  const verdict = document.querySelector("#verdict");
  verdict.className = tone;
  while (verdict.children.length > lines.length + 1) verdict.lastChild.remove();
  [headline, ...lines].forEach((text, index) => {
    const element = verdict.children[index] ?? verdict.appendChild(document.createElement("p"));
    if (element.textContent !== text) element.textContent = text;
  });
}

async function refresh() {
  let news;
  try {
    news = await (await fetch(`news?after=${latest?.batch ?? 0}`, { signal: AbortSignal.timeout(5000) })).json();
  } catch {
    if (latest?.ended) return;
    const lines = ["What is shown is old. The fleet may still be running: start coopreg watch again."];
    announce({ tone: "bad", headline: "Not connected", lines });
    return setTimeout(refresh, 2000);
  }
  if (!news.batch) return setTimeout(refresh, 250);
  const over = latest?.ended;
  keep(news);
  announce(news.verdict);
  document.querySelector("#clock").textContent = news.t === null ? "" : `t = ${news.t.toFixed(1)} s`;
  listAgents();
  listLinks();
  const began = performance.now();
  if (!paused && !over) await plot();
  // The browser may share its cores with the fleet, so it rests for longer than it has worked.
  // After the end it asks on, which tells `watch` that a page is open.
  setTimeout(refresh, Math.min(Math.max(250, 3 * (performance.now() - began)), 1000));
}

document.querySelector("#pause").addEventListener("click", ({ target }) => {
  if (!latest) return;
  paused = paused ? null : { t: latest.t, agents: latest.agents, samples: new Map(samples) };
  target.textContent = paused ? "Resume" : "Pause";
  if (!paused) plot();
});
document.querySelector("#agents").addEventListener("change", ({ target }) => {
  const free = COLOURS.find((colour) => ![...plotted.values()].includes(colour));
  if (target.checked && free) plotted.set(target.value, free);
  else plotted.delete(target.value);
  listAgents();
  plot();
});
drawn.then(() => charts.forEach(rememberLegend)).then(refresh);
