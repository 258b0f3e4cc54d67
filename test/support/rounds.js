/**
 * How much of each long loop runs. `npm run test:all` sets 100, and more than that explores further. Below 100, the
 * tests also try fewer indexes and transports.
 */
const ROUNDS_PERCENT = Number(process.env.ROUNDS_PERCENT ?? 25);

export const IS_FULL_RUN = ROUNDS_PERCENT >= 100;

export function rounds(inFullRun) {
  return Math.ceil((inFullRun * ROUNDS_PERCENT) / 100);
}
