import type { Logger } from "../../mediator/observe/log.ts";
import type { BrokerTrouble } from "./transport.ts";

/** The gravest first. Waiting does not mend an error. */
const TROUBLES: Readonly<Record<BrokerTrouble, { level: "warn" | "error"; says: string }>> = {
  CREDENTIALS_REFUSED: { level: "error", says: "refuses Tenon's credentials" },
  ENTITY_MISSING: { level: "error", says: "lacks an entity that Tenon needs" },
  MISCONFIGURED: { level: "error", says: "refuses Tenon as it is set up" },
  FULL: { level: "warn", says: "takes no messages" },
  UNREACHABLE: { level: "warn", says: "does not answer" },
};

/**
 * What is wrong with a broker. It logs each kind of trouble once for an outage, however often and on however many
 * connections that is met, and one line when all is well again.
 */
export class BrokerState {
  readonly #name: string;
  readonly #log: Logger;
  readonly #secrets: readonly string[];
  readonly #parts = new Map<unknown, BrokerTrouble>();
  readonly #logged = new Set<BrokerTrouble>();

  /** `secrets` are taken out of what is logged, as are the credentials of any URL or connection string. */
  constructor(name: string, log: Logger, secrets: readonly (string | undefined)[] = []) {
    this.#name = name;
    this.#log = log;
    this.#secrets = secrets.flatMap((secret) => secret || []);
  }

  /** For `Transport.trouble`. */
  readonly trouble = (): BrokerTrouble | undefined => {
    const present = new Set(this.#parts.values());
    return (Object.keys(TROUBLES) as BrokerTrouble[]).find((trouble) => present.has(trouble));
  };

  /** `cause` should name the entity or the setting to mend. `part` tells one connection or reader from another. */
  fail(trouble: BrokerTrouble, cause?: unknown, part?: unknown): void {
    this.#parts.set(part, trouble);
    if (this.#logged.has(trouble)) return;
    this.#logged.add(trouble);
    const { level, says } = TROUBLES[trouble];
    this.#log[level](`${this.#name} ${says}: events wait in the outbox`, { reason: trouble, cause: this.#tell(cause) });
  }

  recover(part?: unknown): void {
    if (!this.#parts.delete(part) || this.#parts.size > 0) return;
    const wasFull = this.#logged.size === 1 && this.#logged.has("FULL");
    this.#logged.clear();
    this.#log.info(`${this.#name} ${wasFull ? "takes messages" : "answers"} again`);
  }

  /** For a part that has been closed, of which nothing more will be heard. */
  forget(part: unknown): void {
    this.#parts.delete(part);
    if (this.#parts.size === 0) this.#logged.clear();
  }

  #tell(cause: unknown): string | undefined {
    if (cause === undefined) return undefined;
    const text = cause instanceof Error ? cause.message || cause.name : String(cause);
    return this.#secrets.reduce((rest, secret) => rest.replaceAll(secret, "***"), text)
      .replace(/(:\/\/)[^\s/]*@/g, "$1***@").replace(/\b(SharedAccess(?:Key|Signature)|sig)=[^;&\s]+/gi, "$1=***");
  }
}
