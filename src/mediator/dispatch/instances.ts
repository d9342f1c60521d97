import type { Dependency, Provision } from "../declare/dependency.ts";
import type { Logger } from "../observe/log.ts";

const CREATING = Symbol("creating");

/** The instances of one application or one request. */
export class Instances {
  readonly #values = new Map<Dependency<unknown>, unknown>();
  readonly #owned = new Set<Dependency<unknown>>();
  #disposed = false;

  constructor(provisions: readonly Provision[] = []) {
    for (const { dependency, value } of provisions) this.#values.set(dependency, value);
  }

  has(dependency: Dependency<unknown>): boolean {
    return this.#values.has(dependency);
  }

  get<T>(dependency: Dependency<T>, create: () => T): T {
    if (this.#disposed) throw new Error(`The dependency "${dependency.name}" was used after its scope ended.`);
    if (!this.#values.has(dependency)) {
      this.#values.set(dependency, CREATING);
      try {
        const created = create();
        this.#values.set(dependency, created);
        this.#owned.add(dependency);
        // Forgotten, as after a throw, so that one failed connection does not last until the next restart.
        if (created instanceof Promise) created.catch(() => this.#forget(dependency));
      } catch (error) {
        this.#forget(dependency);
        throw error;
      }
    }
    const value = this.#values.get(dependency);
    if (value === CREATING) throw new Error(`The dependency "${dependency.name}" depends on itself. Break the cycle.`);
    // Each value was stored under the dependency that describes its type.
    return value as T;
  }

  /** Disposes in the reverse order of creation, going on after errors. */
  async dispose(log: Logger): Promise<void> {
    this.#disposed = true;
    for (const dependency of [...this.#owned].reverse()) {
      if (!this.#owned.delete(dependency)) continue;
      try {
        await dependency.dispose?.(await this.#values.get(dependency));
      } catch (error) {
        log.error("Disposing failed", { dependency: dependency.name, error });
      }
    }
  }

  #forget(dependency: Dependency<unknown>): void {
    this.#values.delete(dependency);
    this.#owned.delete(dependency);
  }
}
