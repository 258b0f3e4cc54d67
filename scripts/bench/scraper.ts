/** A process that scrapes the URL at the rate that it is given. On SIGINT it prints how many scrapes succeeded and failed. */
import autocannon from "autocannon";

const SECONDS_MAX = 600;

const [url, rate] = process.argv.slice(2);
const options = { url, connections: 1, overallRate: Number(rate), duration: SECONDS_MAX, timeout: SECONDS_MAX };
const run: autocannon.Instance = autocannon(options, (error, result) => {
  if (error) throw error;
  console.log(result["2xx"], result.non2xx);
});
// The parent waits for this line break, which says that the scrapes have begun.
run.once("response", () => console.log());
process.once("SIGINT", () => run.stop());
