import * as v from "valibot";

/** How other processes reach the development server that holds the embedded database. */
export interface RunningServer {
  /** Where it serves the methods of `EventAdmin`. */
  readonly eventAdmin: string;
  /** New at each start. The note outlives its server, and another application may have the port by then. */
  readonly instance: string;
}

export const INSTANCE_HEADER = "tenon-instance";

const FILE = "server.json";
const Note = v.object({ eventAdmin: v.pipe(v.string(), v.url()), instance: v.string() });

export function noteRunningServer(dataDirectory: string, server: RunningServer): Promise<void> {
  return Deno.writeTextFile(`${dataDirectory}/${FILE}`, JSON.stringify(server), { mode: 0o600 });
}

/** The server that last held the data directory, which may have stopped since. */
export function lastRunningServer(dataDirectory: string): Promise<RunningServer | undefined> {
  return Deno.readTextFile(`${dataDirectory}/${FILE}`).then((text) => v.parse(Note, JSON.parse(text)))
    .catch(() => undefined);
}
