// What the view from above draws besides lines, in the report and live, and the report's slider.
"use strict";

const ROUND = Array.from({ length: 33 }, (_, k) => (k * Math.PI) / 16);

// A circle, with a spoke along the heading if there is one.
function outline([x, y], radius, heading) {
  const angles = ROUND.map((angle) => angle + (heading ?? 0));
  const spoke = (centre) => (Number.isFinite(heading) ? [centre] : []);
  return {
    x: [...spoke(x), ...angles.map((angle) => x + radius * Math.cos(angle))],
    y: [...spoke(y), ...angles.map((angle) => y + radius * Math.sin(angle))],
  };
}

function bodyStyle(color) {
  const look = { mode: "lines", line: { color, width: 1.5 }, fill: "toself", fillcolor: `${color}33` };
  return { ...look, role: "body", showlegend: false, hoverinfo: "skip" };
}

// A body to scale needs only a small dot. Without one, the dot shows the heading.
function dotStyle(radius, heading) {
  if (radius || !Number.isFinite(heading)) return { symbol: "circle", size: radius ? 4 : 12, angle: 0 };
  return { symbol: "arrow", size: 16, angle: 90 - ((heading * 180) / Math.PI) % 360 };
}

// A ball, or an outline. One with a radius is thickened by it, each edge to a bar with round ends.
function obstacleTraces(obstacles) {
  const closed = (points) => ({ x: [...points, points[0]].map(([x]) => x), y: [...points, points[0]].map(([, y]) => y) });
  const bar = (from, to, radius) => {
    const across = Math.atan2(to[1] - from[1], to[0] - from[0]) + Math.PI / 2;
    const end = ([x, y], start) => ROUND.slice(0, 17).map((a) => [x + radius * Math.cos(start + a), y + radius * Math.sin(start + a)]);
    return closed([...end(from, across), ...end(to, across + Math.PI)]);
  };
  const parts = obstacles.flatMap(({ centre, radius, corners }) => {
    if (!corners) return [outline(centre, radius)];
    return [closed(corners), ...(radius ? corners.map((corner, k) => bar(corner, corners.at(k - 1), radius)) : [])];
  });
  return parts.map((part) => ({ ...bodyStyle("#8a929c"), ...part, role: "obstacle", fillcolor: "#8a929c" }));
}

async function slideThroughTime(chart, controls) {
  const [play, slider, clock] = controls.children;
  const indices = (role) => [...chart.data.keys()].filter((index) => chart.data[index].role === role);
  const dots = indices("dot");
  const followers = indices("trail").map((trail, k) => {
    const [{ x, y, customdata: t, meta, legendgroup }, { text, body, marker }] = [chart.data[trail], chart.data[dots[k]]];
    return { trail, dot: dots[k], x, y, t, meta, legendgroup, name: text[0], color: marker.color, ...body };
  });
  const solid = followers.filter(({ radius }) => radius);
  // At first each body is drawn as the box that it ever reaches, so that the axes leave room for it.
  const reach = (values, radius) => {
    const known = [...values].filter(Number.isFinite);
    return [Math.min(...known) - radius, Math.max(...known) + radius];
  };
  const bodies = solid.map(({ x, y, radius, color, meta, legendgroup }) => ({ ...bodyStyle(color), x: reach(x, radius), y: reach(y, radius), meta, legendgroup }));
  const added = [...obstacleTraces(chart.layout.obstacles), ...bodies];
  if (added.length) await Plotly.addTraces(chart, added);
  indices("body").forEach((index, k) => (solid[k].body = index));

  function show() {
    const [update, changed] = [{ x: [], y: [], text: [], "marker.symbol": [], "marker.size": [], "marker.angle": [] }, []];
    const set = (index, { x, y }, text, { symbol, size, angle } = {}) => {
      changed.push(index);
      [x, y, text, symbol, size, angle].forEach((value, k) => Object.values(update)[k].push(value));
    };
    for (const { trail, dot, body, x, y, t, name, radius, headings, heights } of followers) {
      const end = t.findLastIndex((time) => time <= slider.valueAsNumber) + 1;
      const last = t.findLastIndex((_, row) => row < end && Number.isFinite(x[row] + y[row]));
      const here = last < 0 ? { x: [], y: [] } : { x: [x[last]], y: [y[last]] };
      set(trail, { x: x.slice(0, end), y: y.slice(0, end) });
      set(dot, here, [name + (heights && last >= 0 ? ` (${heights[last].toPrecision(3)})` : "")], dotStyle(radius, headings?.[last]));
      if (radius) set(body, last < 0 ? here : outline([x[last], y[last]], radius, headings?.[last]));
    }
    clock.textContent = `${slider.valueAsNumber.toFixed(1)} s`;
    return Plotly.restyle(chart, update, changed);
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
  // The axes stay as they are for the whole run.
  const [x, y] = [[...chart.layout.xaxis.range], [...chart.layout.yaxis.range]];
  chart.showAll = () => Plotly.relayout(chart, { "xaxis.range": [...x], "yaxis.range": [...y] });
  await chart.showAll();
  return show();
}
