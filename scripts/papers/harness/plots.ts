import { parse, View } from "vega";
import { compile, type TopLevelSpec } from "vega-lite";
import { invariant } from "../../../pmem/errors.js";

export interface Axis {
  /** With its unit. */
  readonly label: string;
  readonly isLog?: boolean;
}

export interface Point {
  /** An index by its name, which gives it its colour; or anything else. */
  readonly series: string;
  /** Text is laid out evenly, in the order of the points. */
  readonly x: number | string;
  readonly y: number;
  /** Points with different panels are drawn side by side. */
  readonly panel?: string;
}

export interface Plot {
  /** It ends the name of the file, if the experiment has several. */
  readonly name?: string;
  readonly title: string;
  readonly kind: "bars" | "lines";
  readonly x: Axis;
  readonly y: Axis;
  /** Each panel gets a vertical scale of its own. */
  readonly scalesApart?: boolean;
  readonly points: readonly Point[];
}

const INDEX_COLOURS: Record<string, string> = {
  wort: "#0b5cad",
  woart: "#3fa9f5",
  "art-cow": "#00a08a",
  canrt: "#d81b60",
  cceh: "#1b7f3b",
  "cceh-cow": "#8bc34a",
  wbtree: "#d62728",
  nvtree: "#ff8c1a",
  fptree: "#e0b400",
  level: "#7b3fb0",
  path: "#d48ae0",
  cuckoo: "#8c564b",
  linear: "#ff7f6e",
};
/** No index has any of these. */
const OTHER_COLOURS: readonly string[] = ["#222222", "#5f7fa0", "#b59a6d", "#a8a8a8", "#006d77", "#6b6b1f", "#5b2a3c"];
const DECADES = { values: Array.from({ length: 13 }, (_, nth) => 10 ** (nth - 4)), format: ",~r" };
const WIDTH = 720;
const PANELS_IN_A_ROW = 3;

export function toSvg(plot: Plot): Promise<string> {
  const isDrawable = ({ y }: Point): boolean => Number.isFinite(y) && (y > 0 || plot.y.isLog !== true);
  invariant(
    plot.points.length > 0 && plot.points.every(isDrawable),
    `"${plot.title}" has a point that cannot be drawn`,
  );
  return new View(parse(compile(specOf(plot)).spec), { renderer: "none" }).toSVG();
}

function specOf({ title, kind, x, y, points, scalesApart }: Plot): TopLevelSpec {
  const distinct = <Value>(of: (point: Point) => Value): Value[] => [...new Set(points.map(of))];
  const [series, panels, xs] = [
    distinct((each) => each.series),
    distinct((each) => each.panel),
    distinct((each) => each.x),
  ];
  const columns = panels.length === 4 ? 2 : Math.min(panels.length, PANELS_IN_A_ROW);
  const isNumeric = kind === "lines" && typeof xs[0] === "number";
  const colour = { field: "series", title: null, scale: { domain: series, range: coloursOf(series) } };
  // A bar has no foot on a logarithmic scale, so it is drawn as a dot.
  const mark =
    kind === "lines"
      ? { type: "line" }
      : y.isLog
        ? { type: "point", filled: true, size: 90, opacity: 1 }
        : { type: "bar" };
  const encoding = {
    x: isNumeric
      ? {
          field: "x",
          title: x.label,
          type: "quantitative",
          scale: scaleOf(x, false),
          axis: xs.length <= 10 ? { values: xs } : {},
        }
      : { field: "x", title: x.label, type: "nominal", sort: xs, axis: { labelAngle: 0, labelLimit: 0 } },
    y: { field: "y", title: y.label, type: "quantitative", scale: scaleOf(y, true), axis: y.isLog ? DECADES : {} },
    color: colour,
    ...(kind === "bars" && { xOffset: { field: "series", sort: series } }),
  };
  // Shapes tell the lines apart without their colours.
  const dots = {
    mark: { type: "point", filled: true, size: 45, opacity: 1 },
    encoding: { shape: { field: "series", title: null, scale: { domain: series } } },
  };
  const view = {
    width: WIDTH / columns - (columns > 1 ? 30 : 100),
    height: 230,
    encoding,
    layer: kind === "lines" ? [{ mark }, dots] : [{ mark }],
  };
  const body =
    panels[0] === undefined
      ? view
      : {
          facet: { field: "panel", title: null, sort: panels },
          columns,
          spec: view,
          resolve: { scale: { x: "independent", xOffset: "independent", y: scalesApart ? "independent" : "shared" } },
        };
  const config = {
    font: "sans-serif",
    axis: { labelFontSize: 12, titleFontSize: 13, titleFontWeight: "normal", gridColor: "#e8e8e8" },
    header: { labelFontSize: 13, labelFontWeight: "bold" },
    legend: { orient: "top", labelFontSize: 13, labelLimit: 0, columns: series.length > 7 ? 5 : 0 },
    title: { anchor: "start", fontSize: 15 },
  };
  return { title, background: "white", padding: 12, data: { values: points }, config, ...body } as TopLevelSpec;
}

function scaleOf({ isLog }: Axis, startsAtZero: boolean): object {
  return isLog ? { type: "log", nice: startsAtZero } : { zero: startsAtZero, nice: startsAtZero };
}

function coloursOf(series: readonly string[]): string[] {
  const others = series.filter((name) => !Object.hasOwn(INDEX_COLOURS, name));
  invariant(others.length <= OTHER_COLOURS.length, "a plot has more series than colours");
  return series.map((name) => (others.includes(name) ? OTHER_COLOURS[others.indexOf(name)] : INDEX_COLOURS[name]));
}
