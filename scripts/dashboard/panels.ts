/** Builds the dashboard's two kinds of panel, a single number and a chart, with their common styling. */
import * as common from "@grafana/grafana-foundation-sdk/common";
import { FieldColorBuilder, FieldColorModeId } from "@grafana/grafana-foundation-sdk/dashboard";
import { DataqueryBuilder } from "@grafana/grafana-foundation-sdk/prometheus";
import { PanelBuilder as StatBuilder } from "@grafana/grafana-foundation-sdk/stat";
import { PanelBuilder as ChartBuilder } from "@grafana/grafana-foundation-sdk/timeseries";

export const DATA_SOURCE: common.DataSourceRef = { type: "prometheus", uid: "prometheus" };

/** Grafana's names for the units. */
type Unit = "short" | "ops" | "cps" | "percentunit" | "s" | "bytes" | "Bps";

interface Heading {
  readonly title: string;
  readonly description: string;
  readonly unit: Unit;
}

interface Stat extends Heading {
  readonly query: string;
}

interface Chart extends Heading {
  /** Each key is the legend of its query. */
  readonly queries: Readonly<Record<string, string>>;
  readonly isStacked?: boolean;
  readonly max?: number;
}

export type Panel = StatBuilder | ChartBuilder;

export interface Row {
  readonly title: string;
  /** The panels share one line, with equal widths. */
  readonly panels: readonly Panel[];
}

function target(query: string, nth: number): DataqueryBuilder {
  return new DataqueryBuilder().datasource(DATA_SOURCE).refId("ABCDEFGH"[nth]).expr(query);
}

/** Uses an instant query, so that it does not keep showing the last value of a server that has stopped. */
export function stat({ title, description, unit, query }: Stat): Panel {
  return new StatBuilder()
    .title(title)
    .description(description)
    .unit(unit)
    .height(4)
    .datasource(DATA_SOURCE)
    .withTarget(target(query, 0).instant())
    .colorMode(common.BigValueColorMode.None)
    .graphMode(common.BigValueGraphMode.None)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(["lastNotNull"]));
}

export function chart({ title, description, unit, queries, isStacked, max }: Chart): Panel {
  const legend = new common.VizLegendOptionsBuilder()
    .showLegend(true)
    .displayMode(common.LegendDisplayMode.List)
    .placement(common.LegendPlacement.Bottom);
  const panel = new ChartBuilder()
    .title(title)
    .description(description)
    .unit(unit)
    .min(0)
    .height(8)
    .datasource(DATA_SOURCE)
    .targets(Object.entries(queries).map(([name, query], nth) => target(query, nth).legendFormat(name).range()))
    .colorScheme(new FieldColorBuilder().mode(FieldColorModeId.PaletteClassic))
    .fillOpacity(isStacked ? 40 : 8)
    .showPoints(common.VisibilityMode.Never)
    .legend(legend)
    .tooltip(
      new common.VizTooltipOptionsBuilder().mode(common.TooltipDisplayMode.Multi).sort(common.SortOrder.Descending),
    );
  if (isStacked) panel.stacking(new common.StackingConfigBuilder().mode(common.StackingMode.Normal));
  if (max !== undefined) panel.max(max);
  return panel;
}
