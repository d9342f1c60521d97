import { basename, relative, sep } from "node:path";
import { sleep } from "../../mediator/time/sleep.ts";
import { CliError } from "../cli-error.ts";
import { APP_FLAG, type Command, defineCommand } from "../command.ts";
import { exists, STOP_SIGNALS } from "../files.ts";
import { MAIN } from "../load-application.ts";
import { ownFile } from "../package.ts";
import { isTest } from "../project.ts";
import { generate, GENERATED } from "../protos/generate.ts";
import { paint, progress } from "../terminal.ts";

/** An editor saves in several steps, and a generator writes several files. */
const QUIET_MS = 150;
const STOP_LIMIT_MS = 3000;

export const dev: Command = defineCommand({
  summary: "Serve the application, and regenerate and restart when a file changes",
  details:
    "It watches proto/, src/, .env and the configuration of Deno and buf. After an error it waits for the next change.",
  flags: { app: APP_FLAG },
  examples: ["dev"],
  async run({ app = MAIN }) {
    if (!await exists(app)) throw new CliError(`There is no ${app} here. Run this in an application's folder.`);
    const server = new Server(app);
    for (const signal of STOP_SIGNALS) {
      // Someone at the keyboard is not kept waiting. A supervisor has a limit of its own.
      Deno.addSignalListener(signal, () => void server.stop(signal === "SIGTERM").then(() => Deno.exit(0)));
    }
    // However this process ends, the application must not stay behind with the port and the database.
    globalThis.addEventListener("unload", () => server.signal("SIGTERM"));
    const changed = new Set<string>();
    let wake = Promise.withResolvers<void>();
    watch(await exists("proto") ? ["proto", "src"] : ["src"], (path) => (changed.add(path), wake.resolve()));

    for (let stale = await exists("buf.yaml");;) {
      try {
        if (stale) await generate(Deno.cwd());
        stale = false;
        await server.restart();
      } catch (error) {
        if (!(error instanceof CliError)) throw error;
        console.error("%s", `${paint("red", error.message, Deno.stderr)}\nWaiting for a change.`);
      }
      await wake.promise;
      await sleep(QUIET_MS);
      wake = Promise.withResolvers();
      stale ||= [...changed].some((path) => path.endsWith(".proto") || path.startsWith("buf."));
      progress(`${[...changed][0]} changed, restarting`);
      changed.clear();
    }
  },
});

function watch(folders: readonly string[], onChange: (path: string) => void): void {
  const root = Deno.realPathSync(".");
  const matters = (path: string): boolean =>
    [".env", "deno.json", "buf.yaml", "buf.gen.yaml"].includes(path) ||
    (/^(proto|src)\/.*\.(proto|[cm]?[jt]sx?|json|sql)$/.test(path) && !path.startsWith(`${GENERATED}/`) &&
      !isTest(path) && !basename(path).startsWith("."));
  for (const watcher of [Deno.watchFs([...folders]), Deno.watchFs(".", { recursive: false })]) {
    (async () => {
      for await (const { kind, paths } of watcher) {
        if (kind !== "access") {
          paths.map((path) => relative(root, path).replaceAll(sep, "/")).filter(matters).forEach((path) =>
            onChange(path)
          );
        }
      }
    })();
  }
}

class Server {
  readonly #file: string;
  #child: Deno.ChildProcess | undefined;
  #tableCheck: Deno.ChildProcess | undefined;
  #stopping = false;

  constructor(file: string) {
    this.#file = file;
  }

  async restart(): Promise<void> {
    await this.stop();
    this.#stopping = false;
    this.#child = new Deno.Command(Deno.execPath(), {
      args: ["run", "--no-prompt", "-NERW", this.#file],
      stdin: "null",
    }).spawn();
    this.#tableCheck = new Deno.Command(Deno.execPath(), {
      args: ["run", "--allow-all", ownFile("cli/warn-of-tables")],
      stdin: "null",
      stdout: "null",
    }).spawn();
    this.#child.status.then(() => {
      if (!this.#stopping) console.error("The application has stopped. Waiting for a change.");
    });
  }

  async stop(patient: boolean = false): Promise<void> {
    this.#stopping = true;
    this.signal("SIGTERM");
    const timer = patient ? undefined : setTimeout(() => this.signal("SIGKILL"), STOP_LIMIT_MS);
    await this.#child?.status;
    clearTimeout(timer);
  }

  signal(signal: Deno.Signal): void {
    for (const [child, sent] of [[this.#child, signal], [this.#tableCheck, "SIGKILL"]] as const) {
      try {
        child?.kill(sent);
      } catch { /* It has ended already. */ }
    }
  }
}
