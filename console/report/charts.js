// Hands each figure of the page to Plotly, ties their time axes together, and saves them.
"use strict";

// On a phone a swipe must scroll the page, and a plot has no width to spare.
const NARROW = matchMedia("(max-width: 600px)").matches;
const TOUCH = matchMedia("(pointer: coarse)").matches;

const CHART_CONFIG = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  showTips: false,
  displayModeBar: NARROW ? false : "hover",
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]],
};
const AXIS = {
  gridcolor: "#e8ebef", linecolor: "#8a929c", showline: true, zeroline: false, ticks: "outside",
  exponentformat: "power", minorloglabels: "complete", title: { standoff: 8 },
};
const TEMPLATE = {
  layout: {
    font: { family: "Helvetica, Arial, sans-serif", size: NARROW ? 11 : 13, color: "#1c2430" },
    // Fixed side margins keep the time axes of all figures in line.
    margin: { l: NARROW ? 64 : 92, r: NARROW ? 6 : 16, t: 34, b: 46 },
    dragmode: TOUCH || NARROW ? false : "zoom",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { namelength: -1 },
    hovermode: "closest",
    showlegend: true,
    xaxis: AXIS,
    yaxis: AXIS,
  },
};

const charts = [...document.querySelectorAll("figure .chart")];
const timeCharts = () => charts.filter((chart) => chart.layout?.meta === "time");
const timeFields = [...document.querySelectorAll("#time-from, #time-to")];
let [following, zoomed] = [false, null];

// Long arrays come as base64 of little-endian float64.
function unpack(_, value) {
  if (value?.dtype !== "f8") return value;
  const text = atob(value.bdata);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Float64Array(bytes.buffer);
}

// Plotly scales to all the data, so a large start would flatten whatever is zoomed in on later.
function fitted(chart, [from, to]) {
  const { type, fixedrange } = chart.layout.yaxis;
  let [low, high] = [Infinity, -Infinity];
  for (const trace of chart.data.filter(({ visible }) => (visible ?? true) === true)) {
    trace.y.forEach((y, index) => {
      const value = type === "log" ? Math.log10(y) : y;
      if (trace.x[index] >= from && trace.x[index] <= to && Number.isFinite(value)) {
        [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    });
  }
  const margin = type === "log" ? 0.5 : 0.06 * (high - low) || 1;
  return fixedrange || low > high ? {} : { "yaxis.range": [low - margin, high + margin] };
}

// Without a range, each chart goes back to the whole run.
async function showTimes(range, except) {
  const view = (chart) => {
    if (range) return { "xaxis.range": [...range], ...fitted(chart, range) };
    const x = chart.whole ? { "xaxis.range": [...chart.whole] } : { "xaxis.autorange": true };
    return chart.layout.yaxis.fixedrange ? x : { ...x, "yaxis.autorange": true };
  };
  zoomed = range && [...range];
  timeFields.forEach((field, k) => (field.value = range ? Number(range[k].toFixed(3)) : field.defaultValue));
  following = true;
  try {
    await Promise.all(timeCharts().map((chart) => chart === except || Plotly.relayout(chart, view(chart))));
  } finally {
    following = false;
  }
}

function follow(chart, change) {
  const moved = (axis) => Object.keys(change).some((key) => key.startsWith(axis));
  if (following || !moved("xaxis.")) return;
  const { range } = chart.layout.xaxis;
  if (String(range) === String(chart.whole)) showTimes(null);
  else showTimes(range, moved("yaxis.") ? chart : null); // a box keeps the height that it was drawn with
}

async function draw(chart) {
  const figure = chart.closest("figure");
  const { data, layout } = JSON.parse(figure.querySelector("script").textContent, unpack);
  if (NARROW && layout.narrow) {
    Object.assign(layout, layout.narrow);
    for (const trace of data) trace.showscale = false;
  }
  if (layout.leastWidth) chart.style.minWidth = `${layout.leastWidth}px`; // its frame then scrolls
  chart.whole = layout.xaxis.range?.slice();
  await Plotly.newPlot(chart, data, { ...layout, template: TEMPLATE }, CHART_CONFIG);
  if (layout.meta === "time") chart.on("plotly_relayout", (change) => follow(chart, change));
  for (const button of figure.querySelectorAll("button[data-save]")) {
    const format = button.dataset.save;
    const size = { width: chart.clientWidth, height: chart.clientHeight, scale: format === "png" ? 3 : 1 };
    button.addEventListener("click", () => Plotly.downloadImage(chart, { format, filename: figure.id, ...size }));
  }
}

// A trace names its follower in `meta`, or those who share it in `of`. Any other always shows.
async function showOnly(name) {
  const owners = (trace) => trace.of ?? (trace.meta ? [trace.meta] : null);
  for (const chart of charts.filter((chart) => chart.data.some(owners))) {
    chart.looks ??= chart.data.map(({ line, showlegend }) => ({ colour: line?.color, showlegend }));
    const visible = chart.data.map((trace) => !name || (owners(trace)?.includes(name) ?? true));
    const own = (index) => name && owners(chart.data[index])?.includes(name);
    // One that was grey in the crowd is hard to see alone.
    const colours = chart.looks.map(({ colour }, k) => (own(k) && !chart.data[k].of && colour === "#b4bac2" ? "#0072b2" : colour));
    const listed = chart.looks.map(({ showlegend }, k) => (own(k) && chart.data[k].of ? true : showlegend));
    await Plotly.restyle(chart, { visible, "line.color": colours, showlegend: listed });
  }
  await showTimes(zoomed);
}

function showTypedTimes() {
  const [from, to] = timeFields.map((field) => field.valueAsNumber);
  timeFields[1].setCustomValidity(from < to ? "" : "The end must come after the start.");
  if (from < to) showTimes([from, to]);
}

const drawn = (async () => {
  for (const chart of charts) {
    await draw(chart);
    await new Promise((resolve) => setTimeout(resolve)); // lets the browser paint what is there
  }
  const controls = document.querySelector("#time-slider");
  if (controls) await slideThroughTime(document.querySelector("#top .chart"), controls);
  document.querySelector("#whole-run")?.addEventListener("click", () => {
    timeFields[1].setCustomValidity("");
    return Promise.all([showTimes(null), ...charts.map((chart) => chart.showAll?.())]);
  });
  for (const field of timeFields) field.addEventListener("change", showTypedTimes);
  // What takes the focus must not come to lie under the bar.
  const bar = document.querySelector("nav");
  const clear = () => (document.documentElement.style.scrollPaddingTop = `${bar.offsetHeight + 12}px`);
  if (bar) new ResizeObserver(clear).observe(bar);
  document.querySelector("#only")?.addEventListener("change", (event) => showOnly(event.target.value));
  document.body.dataset.drawn = "";
})();
