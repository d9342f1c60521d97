import { Ports } from "./ports.ts";

/** Where a campaign's servers live. */
export interface Site {
  /** A temporary folder, for data and logs. */
  readonly folder: string;
  readonly ports: Ports;
  /** Ends them all. */
  readonly cleanup: AsyncDisposableStack;
}

/** Runs `body` on a new site, cleans up however it ends, and exits: with 0 if it answered that all is well. */
export async function runOnSite(name: string, limitMs: number, body: (site: Site) => Promise<boolean>): Promise<never> {
  const folder = await Deno.makeTempDir({ prefix: `tenon-${name}-` });
  const cleanup = new AsyncDisposableStack();
  const interrupted = new Promise<never>((_resolve, reject) => {
    setTimeout(() => reject(new Error("The campaign has run out of time")), limitMs);
    for (const signal of ["SIGINT", "SIGTERM"] as const) {
      Deno.addSignalListener(signal, () => reject(new Error(signal)));
    }
    addEventListener("unhandledrejection", (event) => (event.preventDefault(), reject(event.reason)));
    addEventListener("error", (event) => (event.preventDefault(), reject(event.error)));
  });
  const passed = await Promise.race([body({ folder, cleanup, ports: new Ports() }), interrupted])
    .catch((error) => console.error(error));
  await cleanup.disposeAsync();
  if (passed) await Deno.remove(folder, { recursive: true });
  else console.log(`\nThe logs and the data are in ${folder}`);
  Deno.exit(passed ? 0 : 1);
}
