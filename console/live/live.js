// Asks `coopreg watch` for news, and shows them. Words from the fleet only ever become text.
"use strict";

const { window: windowText, colours: colourText } = document.querySelector("#live").dataset;
const [WINDOW, COLOURS] = [Number(windowText), colourText.split(" ")];
const [MOST_ROWS, MOST_CHANNELS, GAP, LATELY] = [200, 6, 0.3, 5];
const DASHES = ["solid", "dot", "dashdot", "longdash", "longdashdot", "2px,6px"];
const FINE = ["regulating", "leading", "heard"];
const FAILING = ["safe", "silent"];

const samples = new Map(); // follower -> rows of [t, y, e, u, target]
const plotted = new Map(); // follower -> colour
const counters = new Map(); // link -> recent readings of [t, received, lost]
let [latest, paused] = [null, false];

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
    for (const [sender, link] of Object.entries(agent.links ?? {})) {
      const key = `${sender} \u2192 ${agent.name}`;
      const recent = ([t, received]) => t > news.t - LATELY && t < news.t && received <= link.received;
      counters.set(key, [...(counters.get(key) ?? []).filter(recent), [news.t, link.received, link.lost]]);
    }
  }
  latest = news;
}

function line(name, value, style, more = {}) {
  const [x, y, rows] = [[], [], samples.get(name)];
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
  return [...(samples.get(name).at(-1)?.[column] ?? []).slice(0, MOST_CHANNELS).keys()];
}

function entries(name, column, symbol) {
  const named = (k, all) => (all.length > 1 ? { name: `${label(name)} ${symbol}${k + 1}` } : {});
  return channels(name, column).map((k, _, all) => line(name, (row) => row[column][k], { dash: DASHES[k] }, named(k, all)));
}

// A follower of coopreg 0.1 sends no target.
function target([, y, e, , aimed], k) {
  if (aimed) return aimed[k];
  return y[k] === null || e[k] === null ? null : y[k] - e[k];
}

function references(name) {
  const style = { color: "#1c2430", width: 1, dash: "6px,5px" };
  return channels(name, 1).map((k) => line(name, (row) => target(row, k), style, { showlegend: false, hoverinfo: "skip" }));
}

function fromAbove(name) {
  const [rows, color] = [samples.get(name).filter(([, y]) => !y.includes(null)), plotted.get(name)];
  if (![2, 3].includes(rows.at(-1)?.[1].length)) return [];
  const path = (some, at) => ({ x: some.map((row) => at(row, 0)), y: some.map((row) => at(row, 1)) });
  const output = ([, y], k) => y[k];
  const quiet = { showlegend: false, hoverinfo: "skip" };
  const text = label(name) + (rows.at(-1)[1].length === 3 ? ` (${rows.at(-1)[1][2].toPrecision(3)})` : "");
  return [
    { ...path(rows, target), ...quiet, mode: "lines", line: { color, width: 1, dash: "5px,4px" } },
    { ...path(rows, output), name: label(name), mode: "lines", line: { color, width: 2 } },
    { ...path(rows.slice(-1), output), ...quiet, mode: "markers+text", marker: { color, size: 12 }, text, textposition: "top center" },
  ];
}

function plot() {
  const names = [...plotted.keys()];
  const error = ([, , e]) => (e.includes(null) ? null : Math.max(1e-16, ...e.map(Math.abs)));
  const traces = {
    top: names.flatMap(fromAbove),
    output: [...names.flatMap((name) => entries(name, 1, "y")), ...names.flatMap(references)],
    error: names.map((name) => line(name, error, {})),
    input: names.flatMap((name) => entries(name, 3, "u")),
  };
  document.querySelector("#top").hidden = !traces.top.length;
  const end = Math.max(latest.t ?? 0, 5);
  return Promise.all(
    charts.map((chart) => {
      const { xaxis, yaxis, meta } = chart.layout;
      const times = { autorange: false, range: [Math.max(end - WINDOW, 0), end] };
      const axes = {
        xaxis: { ...xaxis, ...(meta === "top" ? { autorange: true } : times) },
        yaxis: { ...yaxis, autorange: true },
      };
      return Plotly.react(chart, traces[chart.closest("figure").id], { ...chart.layout, ...axes }, CHART_CONFIG);
    }),
  );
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
    const note = [agent.reason, agent.trouble, agent.progress].filter(Boolean).join("; ");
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

function announce(tone, headline, detail) {
  const verdict = document.querySelector("#verdict");
  verdict.className = tone;
  verdict.querySelector("h2").textContent = headline;
  verdict.querySelector("p").textContent = detail;
}

function sumUp() {
  const followers = latest.agents.filter((agent) => agent.name !== "leader");
  const regulating = followers.filter((agent) => agent.state === "regulating").length;
  const failing = latest.agents.filter((agent) => FAILING.includes(agent.state));
  const errors = followers.map((agent) => agent.error).filter(Number.isFinite);
  const facts = [
    latest.t === null ? "The leader has not started" : `t = ${latest.t.toFixed(1)} s`,
    ...(errors.length ? [`largest |e| = ${Math.max(...errors).toExponential(1)}`] : []),
    ...failing.slice(0, 4).map((agent) => `${agent.name} went ${agent.state}`),
  ];
  const tone = failing.length ? "bad" : regulating < followers.length ? "doubtful" : "good";
  announce(tone, `${regulating} of ${followers.length} regulating`, facts.join(" \u00b7 "));
}

async function refresh() {
  let news;
  try {
    news = await (await fetch(`news?after=${latest?.batch ?? 0}`, { signal: AbortSignal.timeout(5000) })).json();
  } catch {
    announce("bad", "Not connected", "What is shown is old. The fleet may still be running: start coopreg watch again.");
    return setTimeout(refresh, 2000);
  }
  if (news.ended) return announce("", "The run has ended", "coopreg report shows all of it.");
  if (!news.batch) return setTimeout(refresh, 250);
  keep(news);
  sumUp();
  listAgents();
  listLinks();
  const began = performance.now();
  if (!paused) await plot();
  // The browser may share its cores with the fleet, so it rests for longer than it has worked.
  setTimeout(refresh, Math.min(Math.max(250, 3 * (performance.now() - began)), 1000));
}

document.querySelector("#pause").addEventListener("click", ({ target }) => {
  paused = !paused;
  target.textContent = paused ? "Resume" : "Pause";
});
document.querySelector("#agents").addEventListener("change", ({ target }) => {
  const free = COLOURS.find((colour) => ![...plotted.values()].includes(colour));
  if (target.checked && free) plotted.set(target.value, free);
  else plotted.delete(target.value);
  listAgents();
  plot();
});
drawn.then(refresh);
