import { join } from "node:path";
import { Child } from "../child.ts";
import { denoRunIn, type Settings } from "../production.ts";
import type { Site } from "../site.ts";
import { waitFor } from "../waiting.ts";
import { Balancer } from "./balancer.ts";
import type { Release } from "./releases.ts";

const INSTANCES = 3;

/** Instances of the whole shop behind a balancer, which are replaced one at a time. */
export class Deployment {
  readonly balancer: Balancer;
  /** Each time that an instance left the balancer unasked, or did not stop cleanly. */
  readonly mishaps: string[] = [];
  readonly #site: Site;
  readonly #settings: Settings;
  readonly #ports: readonly number[];
  /** By port, those that have not been told to stop. */
  readonly #serving = new Map<number, Child>();
  #started = 0;

  constructor(site: Site, settings: Settings) {
    this.#site = site;
    // The time that the balancer has to notice.
    this.#settings = { ...settings, TENON_SHUTDOWN_DELAY: "1s" };
    this.#ports = Array.from({ length: INSTANCES }, () => site.ports.take());
    this.balancer = site.cleanup.use(
      new Balancer(this.#ports, (port) => {
        const child = this.#serving.get(port);
        if (child) this.mishaps.push(`${child.name} was not ready`);
      }),
    );
  }

  get children(): Child[] {
    return [...this.#serving.values()];
  }

  async migrate({ tenon, shop }: Release): Promise<void> {
    const { folder, cleanup } = this.#site;
    const command = [
      ...denoRunIn(tenon, join(tenon, "src/cli/main.ts")),
      "migrate",
      "--app",
      join(shop, "src/main.ts"),
    ];
    await cleanup.use(new Child({ name: "migrate", folder, command, env: this.#settings })).run();
  }

  async start(release: Release): Promise<void> {
    await Promise.all(this.#ports.map((port) => this.#startAt(port, release)));
  }

  async rollTo(release: Release): Promise<void> {
    for (const port of this.#ports) {
      const old = this.#serving.get(port)!;
      this.#serving.delete(port);
      const code = await old.kill("SIGTERM");
      if (code !== 0) this.mishaps.push(`${old.name} exited with ${code}`);
      await waitFor("the balancer to notice", () => !this.balancer.ready.has(port));
      await this.#startAt(port, release);
    }
  }

  async #startAt(port: number, { tenon, shop }: Release): Promise<void> {
    const { folder, cleanup } = this.#site;
    const child = cleanup.use(
      new Child({
        name: `shop-${++this.#started}`,
        folder,
        env: { ...this.#settings, PORT: `${port}` },
        command: denoRunIn(tenon, join(shop, "src/main.ts")),
      }),
    );
    await child.start(() => Promise.resolve(this.balancer.ready.has(port)));
    this.#serving.set(port, child);
  }
}
