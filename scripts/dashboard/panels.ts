/** The two kinds of panel, so that the rows need say only what each shows. */
import * as common from "@grafana/grafana-foundation-sdk/common";
import { FieldColorBuilder, FieldColorModeId } from "@grafana/grafana-foundation-sdk/dashboard";
import { DataqueryBuilder } from "@grafana/grafana-foundation-sdk/prometheus";
import { PanelBuilder as StatBuilder } from "@grafana/grafana-foundation-sdk/stat";
import { PanelBuilder as ChartBuilder } from "@grafana/grafana-foundation-sdk/timeseries";

export const DATA_SOURCE: common.DataSourceRef = { type: "prometheus", uid: "prometheus" };

/** Grafana's names for them. */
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
  /** By their legends. */
  readonly queries: Readonly<Record<string, string>>;
  readonly isStacked?: boolean;
  readonly max?: number;
}

export type Panel = StatBuilder | ChartBuilder;

export interface Row {
  readonly title: string;
  /** They share one line equally. */
  readonly panels: readonly Panel[];
}

function target(query: string, nth: number): DataqueryBuilder {
  return new DataqueryBuilder().datasource(DATA_SOURCE).refId("ABCDEFGH"[nth]).expr(query);
}

/** Its query is an instant one, so that the last figure of a server that has gone does not stay on show. */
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
