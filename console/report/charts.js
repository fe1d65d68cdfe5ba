// Hands each figure of the page to Plotly, ties their time axes together, and saves them.
"use strict";

const CHART_CONFIG = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  showTips: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]],
};
const AXIS = {
  gridcolor: "#e8ebef", linecolor: "#8a929c", showline: true, zeroline: false, ticks: "outside",
  exponentformat: "power", minorloglabels: "complete", title: { standoff: 8 },
};
const TEMPLATE = {
  layout: {
    font: { family: "Helvetica, Arial, sans-serif", size: 13, color: "#1c2430" },
    // Fixed side margins keep the time axes of all figures in line.
    margin: { l: 92, r: 16, t: 34, b: 46 },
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
let following = false;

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
  chart.whole = layout.xaxis.range?.slice();
  await Plotly.newPlot(chart, data, { ...layout, template: TEMPLATE }, CHART_CONFIG);
  if (layout.meta === "time") chart.on("plotly_relayout", (change) => follow(chart, change));
  for (const button of figure.querySelectorAll("button[data-save]")) {
    const format = button.dataset.save;
    const size = { width: chart.clientWidth, height: chart.clientHeight, scale: format === "png" ? 3 : 1 };
    button.addEventListener("click", () => Plotly.downloadImage(chart, { format, filename: figure.id, ...size }));
  }
}

// A trace names its follower in `meta`. Those without one, such as the reference, always show.
function showOnly(name) {
  for (const chart of charts.filter((chart) => chart.data.some((trace) => trace.meta))) {
    const visible = chart.data.map((trace) => !name || !trace.meta || trace.meta === name);
    chart.colours ??= chart.data.map((trace) => trace.line?.color ?? null);
    // One that was grey in the crowd is hard to see alone.
    const grey = (trace) => name && trace.meta === name && trace.showlegend === false;
    const colours = chart.data.map((trace, index) => (grey(trace) ? "#0072b2" : chart.colours[index]));
    Plotly.restyle(chart, { visible, "line.color": colours });
  }
}

// In the view from above each follower has three traces: its planned path, its trail, and a dot.
function slideThroughTime(chart, controls) {
  const [play, slider, clock] = controls.children;
  const trails = chart.data.filter((_, index) => index % 3 === 1).map(({ x, y, customdata }) => ({ x, y, t: customdata }));
  const dots = chart.data.filter((_, index) => index % 3 === 2).map(({ text, customdata }) => ({ name: text[0], z: customdata }));
  // The axes stay as they are for the whole run.
  const axes = { "xaxis.range": [...chart.layout.xaxis.range], "yaxis.range": [...chart.layout.yaxis.range] };
  function show() {
    const update = { x: [], y: [], text: [] };
    trails.forEach(({ x, y, t }, k) => {
      const end = t.findLastIndex((time) => time <= slider.valueAsNumber) + 1;
      const start = Math.max(end - 1, 0);
      const height = dots[k].z.length ? ` (${dots[k].z[start].toPrecision(3)})` : "";
      update.x.push(x.slice(0, end), x.slice(start, end));
      update.y.push(y.slice(0, end), y.slice(start, end));
      update.text.push(null, [dots[k].name + height]);
    });
    clock.textContent = `${slider.valueAsNumber.toFixed(1)} s`;
    return Plotly.restyle(chart, update, trails.flatMap((_, k) => [3 * k + 1, 3 * k + 2]));
  }
  play.addEventListener("click", async () => {
    if (play.textContent === "Pause") return void (play.textContent = "Play");
    play.textContent = "Pause";
    if (slider.valueAsNumber >= 0.999 * slider.max) slider.value = 0;
    const speed = Math.max(1, slider.max / 20); // no run takes more than twenty seconds to play
    for (let last = performance.now(); play.textContent === "Pause" && slider.valueAsNumber < Number(slider.max); ) {
      await show();
      await new Promise(requestAnimationFrame);
      const now = performance.now();
      [slider.value, last] = [slider.valueAsNumber + (speed * (now - last)) / 1000, now];
    }
    play.textContent = "Play";
    show();
  });
  slider.addEventListener("input", show);
  return Plotly.relayout(chart, axes).then(show);
}

const drawn = (async () => {
  for (const chart of charts) {
    await draw(chart);
    await new Promise((resolve) => setTimeout(resolve)); // lets the browser paint what is there
  }
  const controls = document.querySelector("#time-slider");
  if (controls) await slideThroughTime(document.querySelector("#top .chart"), controls);
  document.querySelector("#whole-run")?.addEventListener("click", () => showTimes(null));
  document.querySelector("#only")?.addEventListener("change", (event) => showOnly(event.target.value));
  document.body.dataset.drawn = "";
})();
