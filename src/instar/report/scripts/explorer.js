// Draws the trade-off plots and scorecards of whatever the reader has chosen. closed_loop/explorer.py makes the data.
// Names come from the user's files, so they only ever go into the page as text.
"use strict";

for (const root of document.querySelectorAll(".explorer")) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const cells = new Map(data.cells.map(([at, value, error, text]) => [at.join(), { value, error, text }]));
  const cell = (scenario, strategy, area, measure) => cells.get([scenario, strategy, area, measure].join());
  const SYMBOLS = ["circle", "square", "diamond", "triangle", "cross", "star", "wye"];
  const MOST_PLOTS = 24;

  const make = (tag, properties = {}, ...children) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  };

  const look = (strategy) => ({
    fill: data.colours[strategy % data.colours.length],
    // With seven colours and seven symbols, 49 strategies are told apart.
    symbol: SYMBOLS[(strategy + Math.floor(strategy / data.colours.length)) % SYMBOLS.length],
  });

  function boxes(name, title) {
    const inputs = data[name].map((each, value) => make("input", { type: "checkbox", name, value, checked: each.chosen }));
    const labels = inputs.map((input, index) =>
      make("label", { title: data[name][index].about ?? "" }, input, data[name][index].name));
    const setAll = (checked) => () => {
      inputs.forEach((input) => (input.checked = checked));
      draw();
    };
    const legend = make("legend", {}, title,
      make("button", { type: "button", onclick: setAll(true) }, "All"),
      make("button", { type: "button", onclick: setAll(false) }, "None"));
    return make("fieldset", { hidden: inputs.length < 2 }, legend, make("div", {}, ...labels));
  }

  function axis(name, title) {
    const options = data.measures.map((each, value) => make("option", { value, selected: value === data[name] }, each.title));
    return make("label", {}, title, make("select", { name }, ...options));
  }

  function pointsOf(scenario, area, choice) {
    return choice.strategies
      .map((strategy) => ({
        strategy,
        x: cell(scenario, strategy, area, choice.across),
        y: cell(scenario, strategy, area, choice.up),
      }))
      .filter(({ x, y }) => x?.value != null && y?.value != null);
  }

  // A value less and plus its Monte Carlo error. A chance cannot pass 0 or 100%.
  function errorBar({ value, error }, measure) {
    const ends = [value - (error ?? 0), value + (error ?? 0)];
    return measure.isChance ? ends.map((end) => Math.min(Math.max(end, 0), 100)) : ends;
  }

  function scale(found, measure) {
    const ends = found.flatMap((each) => errorBar(each, measure));
    let [low, high] = measure.isChance ? [0, 100] : d3.extent(ends);
    if (low === high) [low, high] = [Math.min(0, 2 * low), Math.max(0, 2 * high) || (low ? 0 : 1)];
    return { domain: [low, high], nice: true, inset: 10, ticks: 5, grid: true, label: measure.title, labelAnchor: "center", labelArrow: "none" };
  }

  // `comparable` are the points of all of the area's scenarios, which share their axes.
  function tradeOff(title, points, comparable, choice) {
    const [across, up] = [data.measures[choice.across], data.measures[choice.up]];
    const heading = make("figcaption", {}, make("b", {}, title));
    if (!points.length) return make("figure", {}, heading, make("p", { className: "small" }, "There are no such results."));
    const goal = { stroke: "#777", strokeDasharray: "4 3" };
    const marks = [
      across.goal == null ? null : Plot.ruleX([across.goal], goal),
      up.goal == null ? null : Plot.ruleY([up.goal], goal),
    ];
    for (const { strategy, x, y } of points) {
      const [[x1, x2], [y1, y2]] = [errorBar(x, across), errorBar(y, up)];
      const stroke = look(strategy).fill;
      const words = `${data.strategies[strategy].name}\n${across.title}: ${x.text}\n${up.title}: ${y.text}`;
      marks.push(
        Plot.ruleY([y.value], { x1, x2, stroke }),
        Plot.ruleX([x.value], { y1, y2, stroke }),
        Plot.dot([[x.value, y.value]], { ...look(strategy), r: 5.5, title: () => words }),
      );
    }
    const plot = Plot.plot({
      width: 420, height: 300, marginLeft: 62, marginBottom: 42, style: { fontSize: "12px" },
      x: scale(comparable.map((each) => each.x), across),
      y: scale(comparable.map((each) => each.y), up),
      ariaLabel: `${title}: ${up.title} against ${across.title}, with a point for each strategy.`,
      marks,
    });
    plot.setAttribute("role", "img");
    return make("figure", {}, heading, plot);
  }

  function tradeOffs(choice) {
    if (choice.areas.length * choice.scenarios.length > MOST_PLOTS) {
      return [make("p", {}, `That would be more than ${MOST_PLOTS} plots. Choose fewer areas or scenarios to see them.`)];
    }
    const key = choice.strategies.map((strategy) => {
      const mark = Plot.dot([0], { ...look(strategy), r: 5.5, frameAnchor: "middle", x: null, y: null });
      return make("span", {}, mark.plot({ width: 20, height: 20, margin: 0 }), data.strategies[strategy].name);
    });
    const plots = choice.areas.flatMap((area) => {
      const points = choice.scenarios.map((scenario) => pointsOf(scenario, area, choice));
      return choice.scenarios.map((scenario, index) =>
        tradeOff(`${data.areas[area].name}, scenario ${data.scenarios[scenario].name}`, points[index], points.flat(), choice));
    });
    return [
      make("p", { className: "key" }, ...key),
      make("div", { className: "plots" }, ...plots),
      make("p", { className: "small" }, "These are simulated futures. Bars are Monte Carlo errors, and a dashed line is a goal."),
    ];
  }

  function scorecard(area, choice) {
    const titles = choice.measures.map((measure) => make("th", { scope: "col", className: "n" }, data.measures[measure].name));
    const rows = choice.scenarios.flatMap((scenario) => choice.strategies.map((strategy) => {
      const values = choice.measures.map((measure) => {
        const found = cell(scenario, strategy, area, measure);
        const goal = data.measures[measure].goal == null || found?.value == null ? "" : found.text.endsWith("*") ? "missed" : "met";
        return make("td", { className: `n ${goal}` }, found?.text ?? "–");
      });
      return make("tr", {}, make("td", {}, data.scenarios[scenario].name), make("td", {}, data.strategies[strategy].name), ...values);
    }));
    const header = make("tr", {}, make("th", { scope: "col" }, "Scenario"), make("th", { scope: "col" }, "Strategy"), ...titles);
    const caption = make("caption", {}, make("b", {}, `${data.areas[area].name}. `), "± is the Monte Carlo error, and * marks a goal that is missed.");
    return make("div", { className: "scroll" }, make("table", {}, caption, make("thead", {}, header), make("tbody", {}, ...rows)));
  }

  function draw() {
    const chosen = (name) => new FormData(form).getAll(name).map(Number);
    const choice = Object.fromEntries(["strategies", "scenarios", "areas", "measures"].map((name) => [name, chosen(name)]));
    [choice.across, choice.up] = [...chosen("across"), ...chosen("up")];
    if ([choice.strategies, choice.scenarios, choice.areas].some((each) => !each.length)) {
      output.replaceChildren(make("p", {}, "Choose at least one strategy, scenario and area."));
    } else {
      const cards = choice.measures.length ? choice.areas.map((area) => scorecard(area, choice)) : [];
      output.replaceChildren(...tradeOffs(choice), ...cards);
    }
  }

  const form = make("form", { onchange: draw, autocomplete: "off" },
    boxes("strategies", "Strategies"), boxes("scenarios", "Scenarios"), boxes("areas", "Areas"),
    boxes("measures", "Measures in the scorecard"),
    make("div", { className: "axes" }, axis("across", "Plot across"), axis("up", "Plot up")));
  const output = make("div", { className: "chosen" });
  root.append(form, output);
  draw();
}
