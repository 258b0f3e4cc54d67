/** A chart of one figure over the last two minutes. A missing value is drawn as a gap, and not as zero. */
import { NOTHING } from "./format.js";

/** The units of a chart's viewBox. One point a second makes it two minutes wide. */
const POINTS = 120;
const HEIGHT = 100;

export class Chart {
  private readonly values: (number | undefined)[] = Array.from({ length: POINTS + 1 });

  constructor(
    private readonly figure: Element,
    private readonly format: (value: number) => string,
    /** By default the scale follows the values. */
    private readonly fixedTop?: number,
  ) {}

  add(value: number | undefined): void {
    this.values.shift();
    this.values.push(value);
    const highest = Math.max(...this.values.map((each) => each ?? 0));
    const top = this.fixedTop ?? roundedUp(highest);
    const runs = this.runs(top);
    this.part("output").textContent = value === undefined ? NOTHING : this.format(value);
    this.part(".top").textContent = highest > 0 || this.fixedTop ? this.format(top) : "";
    this.part(".line").setAttribute("d", runs.map((run) => `M${run.join("L")}h0`).join(""));
    this.part(".area").setAttribute(
      "d",
      runs.map((run) => `M${run[0][0]},${HEIGHT}L${run.join("L")}V${HEIGHT}Z`).join(""),
    );
  }

  private runs(top: number): [x: number, y: number][][] {
    const runs: [number, number][][] = [[]];
    for (const [x, value] of this.values.entries()) {
      if (value === undefined) runs.push([]);
      else runs[runs.length - 1].push([x, Number((HEIGHT * (1 - value / top)).toFixed(1))]);
    }
    return runs.filter((run) => run.length > 0);
  }

  private part(selector: string): Element {
    return this.figure.querySelector(selector) as Element;
  }
}

/** To 1, 2 or 5 times a power of ten. */
function roundedUp(value: number): number {
  if (value <= 0) return 1;
  const power = 10 ** Math.floor(Math.log10(value));
  return ([1, 2, 5].find((step) => step * power >= value) ?? 10) * power;
}
