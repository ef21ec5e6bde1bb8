// One series of a monitor, with its band.

import { divider, legend, line, ribbon, rings } from "../charts/figure.js";
import { faded, label } from "../charts/plot.js";
import * as format from "../lib/format.js";
import * as time from "../lib/time.js";

export const seriesLegend = ({ level }) =>
  legend([
    ["observed", "Observed"],
    ["mean", "Expected"],
    ["band", format.level(level), "--shade: 0.2"],
    ["anomaly", "Outside the band"],
  ]);

export function seriesChart(
  { observed, expected, lower, upper, anomaly },
  times,
  monitor,
  clock,
  colours,
) {
  const x = times.map(clock.place);
  const text = times.map((at, i) =>
    [
      clock.say(at),
      observed[i] !== null && `observed: ${format.readable(observed[i], upper[i] - lower[i])}`,
      expected[i] !== null && `expected: ${format.range(lower[i], upper[i])}`,
    ]
      .filter(Boolean)
      .map((part) => label(part))
      .join("<br>"),
  );
  const flagged = (values) => values.filter((_, i) => anomaly[i]);
  return {
    traces: [
      ribbon(x, [lower, upper], faded(colours.accent, 0.2)),
      line(x, expected, text, colours.accent, 1.4),
      line(x, observed, text, faded(colours.ink, 0.8), 1.1),
      rings(flagged(x), flagged(observed), flagged(text), colours),
    ],
    layout: {
      shapes: monitor.read_until
        ? [divider(clock.place(time.secondsOf(monitor.read_until)), colours)]
        : [],
      xaxis: { type: "date", title: clock.title, range: [x[0], x.at(-1)], tickangle: 0, nticks: 5 },
    },
  };
}
