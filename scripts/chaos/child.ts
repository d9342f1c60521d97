import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { waitFor } from "./waiting.ts";

export interface ChildOptions {
  readonly name: string;
  /** Its output is added to `<name>.log` here. */
  readonly folder: string;
  readonly command: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
  readonly user?: { readonly uid: number; readonly gid: number };
  /** What disposal sends. Default: SIGKILL. */
  readonly lastSignal?: NodeJS.Signals;
}

/** So that no setting of the caller's points a child at a server that is not the campaign's. */
const INHERITED = /^(PATH|HOME|TMPDIR|DENO_.*|XDG_.*)$/;

/** A program that can be killed and started again. */
export class Child {
  readonly name: string;
  readonly #options: ChildOptions;
  #process: ChildProcess | undefined;
  #ended: Promise<number | null> = Promise.resolve(null);
  #disposed = false;

  constructor(options: ChildOptions) {
    this.name = options.name;
    this.#options = options;
  }

  get running(): boolean {
    return this.#process !== undefined;
  }

  /** Starts it, and waits until `isReady` says so. */
  async start(isReady: () => Promise<boolean>): Promise<void> {
    this.#spawn();
    await waitFor(`${this.name} to start`, () => {
      if (!this.running) throw new Error(`${this.name} ended while starting. See ${this.#log}`);
      return isReady().catch(() => false);
    });
  }

  /** Runs it to its end. */
  async run(): Promise<void> {
    this.#spawn();
    if (await this.#ended !== 0) throw new Error(`${this.name} failed. See ${this.#log}`);
  }

  /** Gives its exit code, or null if a signal ended it. */
  kill(signal: NodeJS.Signals = "SIGKILL"): Promise<number | null> {
    try {
      // After the child's own `kill`, Deno reports the signal even if the program handled it and exited.
      if (this.#process?.pid) Deno.kill(this.#process.pid, signal as Deno.Signal);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
    return this.#ended;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#disposed = true;
    await this.kill(this.#options.lastSignal);
  }

  get #log(): string {
    return `${this.#options.folder}/${this.name}.log`;
  }

  #spawn(): void {
    if (this.#disposed) throw new Error("The campaign has ended");
    const { command: [program, ...args], env, user, folder } = this.#options;
    const inherited = Object.entries(Deno.env.toObject()).filter(([name]) => INHERITED.test(name));
    const log = openSync(this.#log, "a");
    const child = this.#process = spawn(program, args, {
      ...user,
      cwd: folder,
      env: { ...Object.fromEntries(inherited), NO_COLOR: "1", ...env },
      stdio: ["ignore", log, log],
    });
    closeSync(log);
    this.#ended = new Promise<number | null>((resolve) => child.on("exit", resolve).on("error", () => resolve(null)))
      .finally(() => this.#process = undefined);
  }
}
