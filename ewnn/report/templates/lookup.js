(() => {
  const byId = (name) => document.getElementById("lookup-" + name);
  const data = JSON.parse(byId("data").textContent);
  const [LEFT, RIGHT, TOP, BOTTOM] = [50, 835, 12, 190];
  const last = Math.max(1, data.periods.length - 1);
  const x = (period) => LEFT + ((RIGHT - LEFT) * Math.min(last, Math.max(0, period))) / last;

  function add(tag, attributes, text = "") {
    const chart = byId("chart");
    const node = document.createElementNS(chart.namespaceURI, tag);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
    chart.append(node);
  }

  function draw([name, now, start, values, thresholds, events]) {
    const threshold = data.thresholds[thresholds];
    const top = Math.min(1000, Math.max(10, ...values, ...threshold) * 1.1);
    const y = (value) => BOTTOM - ((BOTTOM - TOP) * Math.min(value, top)) / top;
    // A missing value lifts the pen; the zero-length stroke makes a lone point visible.
    const path = (series) => series.map((value, i) => value === null ? "" :
      `${i && series[i - 1] !== null ? "L" : "M"}${x(start + i)} ${y(value)}h0`).join("");
    byId("title").textContent = name + (now ? ". Latest: " + now : "") +
      (values.length ? "" : ". No test rows.");
    byId("chart").replaceChildren();
    for (const [from, to] of events) {
      const width = x(to + 0.5) - x(from - 0.5);
      add("rect", { x: x(from - 0.5), y: TOP, width, height: BOTTOM - TOP, fill: "#d9d9d9" });
    }
    add("path", { d: `M${LEFT} ${TOP}V${BOTTOM}H${RIGHT}`, stroke: "#333", fill: "none" });
    for (const value of [0, top / 2, top]) {
      const place = { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end", "font-size": 11 };
      add("text", place, (value / 10).toFixed(1) + "%");
    }
    for (let period = 0; period <= last; period += Math.ceil(last / 8)) {
      const place = { x: x(period), y: BOTTOM + 18, "text-anchor": "middle", "font-size": 11 };
      add("text", place, data.periods[period]);
    }
    add("path", { d: path(threshold), stroke: "#D55E00", "stroke-dasharray": "5 3", fill: "none" });
    add("path", { d: path(values), stroke: "#0072B2", "stroke-width": 2.5,
                  "stroke-linecap": "round", fill: "none" });
  }

  byId("query").addEventListener("input", (event) => {
    const query = event.target.value.trim().toLowerCase();
    const found = data.entities.filter(([name]) => name.toLowerCase().includes(query)).slice(0, 8);
    byId("matches").replaceChildren(...found.map((entity) => {
      const button = document.createElement("button");
      button.textContent = entity[0];
      button.addEventListener("click", () => draw(entity));
      return button;
    }));
    if (found.length) draw(found[0]);
    else byId("matches").textContent = "No match.";
  });
  draw(data.entities[0]);
})();
