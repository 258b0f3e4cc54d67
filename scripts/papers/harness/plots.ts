/** Draws the plots of the experiments and benchmarks as SVG, with Vega-Lite. */
import { parse, View } from "vega";
import { compile, type TopLevelSpec } from "vega-lite";
import { invariant } from "../../../base/errors.js";

export interface Axis {
  /** Includes the unit. */
  readonly label: string;
  readonly isLog?: boolean;
}

export interface Point {
  /** The name in the legend. The name of an index always gets the same colour. */
  readonly series: string;
  /** Strings are spaced evenly, in the order of the points. */
  readonly x: number | string;
  readonly y: number;
  /** Points with different panels are drawn side by side. */
  readonly panel?: string;
}

export interface Plot {
  /** The suffix of the file name, if the experiment has several plots. */
  readonly name?: string;
  readonly title: string;
  /** "ratios" draws horizontal bars, with a line at 1. */
  readonly kind: "bars" | "lines" | "ratios";
  readonly x: Axis;
  readonly y: Axis;
  /** Each panel gets a vertical scale of its own. */
  readonly hasScalePerPanel?: boolean;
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
/** For series that are not indexes. */
const OTHER_COLOURS: readonly string[] = ["#222222", "#5f7fa0", "#b59a6d", "#a8a8a8", "#006d77", "#6b6b1f", "#5b2a3c"];
const DECADES = { values: Array.from({ length: 13 }, (_, nth) => 10 ** (nth - 4)), format: ",~r" };
const WIDTH = 720;
const PANELS_IN_A_ROW = 3;
const RATIO_ROW_HEIGHT = 20;

export function toSvg(plot: Plot): Promise<string> {
  const isDrawable = ({ y }: Point): boolean => Number.isFinite(y) && (y > 0 || plot.y.isLog !== true);
  invariant(
    plot.points.length > 0 && plot.points.every(isDrawable),
    `"${plot.title}" has a point that cannot be drawn`,
  );
  return new View(parse(compile(specOf(plot)).spec), { renderer: "none" }).toSVG();
}

function distinct<Field extends keyof Point>(points: readonly Point[], field: Field): Point[Field][] {
  return [...new Set(points.map((point) => point[field]))];
}

function specOf(plot: Plot): TopLevelSpec {
  const { title, kind, points } = plot;
  const series = distinct(points, "series");
  const config = {
    font: "sans-serif",
    axis: { labelFontSize: 12, titleFontSize: 13, titleFontWeight: "normal", gridColor: "#e8e8e8" },
    header: { labelFontSize: 13, labelFontWeight: "bold" },
    legend: { orient: "top", labelFontSize: 13, labelLimit: 0, columns: series.length > 7 ? 5 : 0 },
    title: { anchor: "start", fontSize: 15 },
  };
  const body = kind === "ratios" ? ratiosOf(plot, series) : panelsOf(plot, series);
  return { title, background: "white", padding: 12, data: { values: points }, config, ...body } as TopLevelSpec;
}

function ratiosOf({ x, y, points }: Plot, series: readonly string[]): object {
  const xs = distinct(points, "x");
  const bars = {
    mark: { type: "bar" },
    encoding: {
      y: { field: "x", title: x.label, type: "nominal", sort: xs, axis: { labelLimit: 0 } },
      yOffset: { field: "series", sort: series },
      x: { field: "y", title: y.label, type: "quantitative" },
      color: colourOf(series),
    },
  };
  const parity = {
    data: { values: [{}] },
    mark: { type: "rule", color: "#d62728", strokeWidth: 2 },
    encoding: { x: { datum: 1, type: "quantitative" } },
  };
  return { width: WIDTH - 240, height: RATIO_ROW_HEIGHT * xs.length, layer: [bars, parity] };
}

function panelsOf({ kind, x, y, points, hasScalePerPanel }: Plot, series: readonly string[]): object {
  const [panels, xs] = [distinct(points, "panel"), distinct(points, "x")];
  const columns = panels.length === 4 ? 2 : Math.min(panels.length, PANELS_IN_A_ROW);
  const isNumeric = kind === "lines" && typeof xs[0] === "number";
  // A logarithmic scale has no zero for a bar to start from, so the bar is drawn as a dot.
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
    color: colourOf(series),
    ...(kind === "bars" && { xOffset: { field: "series", sort: series } }),
  };
  // Each line has its own shape of dot, for readers who cannot see the colours.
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
  return panels[0] === undefined
    ? view
    : {
        facet: { field: "panel", title: null, sort: panels },
        columns,
        spec: view,
        resolve: {
          scale: { x: "independent", xOffset: "independent", y: hasScalePerPanel ? "independent" : "shared" },
        },
      };
}

function scaleOf({ isLog }: Axis, startsAtZero: boolean): object {
  return isLog ? { type: "log", nice: startsAtZero } : { zero: startsAtZero, nice: startsAtZero };
}

function colourOf(series: readonly string[]): object {
  const others = series.filter((name) => !Object.hasOwn(INDEX_COLOURS, name));
  invariant(others.length <= OTHER_COLOURS.length, "a plot has more series than colours");
  const range = series.map((name) =>
    others.includes(name) ? OTHER_COLOURS[others.indexOf(name)] : INDEX_COLOURS[name],
  );
  return { field: "series", title: null, scale: { domain: series, range } };
}
