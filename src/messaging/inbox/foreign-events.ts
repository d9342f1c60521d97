import type { DescFile, DescMessage } from "@bufbuild/protobuf";
import { type Dependency, dependency } from "../../mediator/declare/dependency.ts";
import type { Module } from "../../mediator/declare/module.ts";
import type { Mediator } from "../../mediator/dispatch/mediator.ts";
import { within } from "../../mediator/time/sleep.ts";
import type { Awaitable } from "../../mediator/values/result.ts";
import type { Driver } from "../../storage/drivers/driver.ts";
import { inTransaction, queryAlone } from "../../storage/session/statements.ts";
import { type Conversion, convert } from "../cloud-events/convert.ts";
import { digest } from "../cloud-events/identity.ts";
import { type Consumer, consumerName } from "../declare/consumer.ts";
import { type Envelope, inParts, toJsonParameter, toStored } from "../envelope.ts";
import { type Claimed, finish, LIMIT_SILENCE, logDeadLetter } from "./inbox.ts";

/** What other systems' events are held to, as requests are. */
export interface ForeignRules {
  /** An `Any` may hold the types of the routes and of the files. */
  conversion(routes: Mediator["routes"], files: readonly DescFile[]): Conversion;
  isTenant(name: string): Awaitable<boolean>;
}

export const ForeignRules: Dependency<ForeignRules> = dependency("ForeignRules", {
  create(): never {
    throw new Error("The host provides the rules for other systems' events.");
  },
});

const TENANT_ANSWER_MS = 10_000;

const BURY = `
  insert into tenon.inbox (consumer, event_id, lane, state, envelope, attempts, error, finished_at)
  select $1, envelope ->> 'id', tenon.lane($1, envelope ->> 'tenant', envelope ->> 'key'), 'dead', envelope, 1, error,
         clock_timestamp()
    from jsonb_to_recordset($2::text::jsonb) as letters (envelope jsonb, error text)
  on conflict do nothing
  returning event_id as id, envelope ->> 'type' as type, envelope ->> 'requestId' as "requestId", error`;

/** Turns other systems' events into rows of one consumer's inbox, which any release can apply. */
export class ForeignEvents {
  readonly #name: string;
  readonly #module: Module;
  readonly #messages: ReadonlyMap<string, DescMessage>;
  readonly #mediator: Mediator;
  readonly #driver: Driver;
  #conversion: Conversion | undefined;

  constructor(module: Module, consumer: Consumer, { mediator, driver }: { mediator: Mediator; driver: Driver }) {
    this.#name = consumerName(module, consumer);
    this.#module = module;
    this.#messages = new Map(consumer.events.map(({ type, message }) => [type, message]));
    this.#mediator = mediator;
    this.#driver = driver;
  }

  /** Stores as dead letters those of a batch that cannot be read, and gives the others as they are to be stored. */
  async admit(envelopes: readonly Envelope[]): Promise<readonly Envelope[]> {
    if (!envelopes.some(({ unread }) => unread)) return envelopes;
    const subscribed = await this.#typesOfOtherReleases(envelopes);
    const admitted: Envelope[] = [];
    const letters = new Map<Envelope, string>();
    for (const envelope of envelopes) {
      // An instance that has the handler reads it when its turn comes.
      const asItIs = !envelope.unread || (!envelope.unread.problem && subscribed.has(envelope.type));
      const read = asItIs ? envelope : this.read(envelope);
      if (typeof read === "string") letters.set(this.#asLetter(envelope), read);
      else admitted.push(read);
    }
    for (const part of inParts([...letters.keys()])) {
      const rows = part.map((envelope) => ({ envelope: toStored(envelope), error: letters.get(envelope) }));
      type Row = Record<"id" | "type" | "requestId" | "error", string>;
      for (const row of await queryAlone(this.#driver)<Row>(BURY, this.#name, toJsonParameter(rows))) {
        logDeadLetter(this.#mediator.log, this.#name, row, row.error);
      }
    }
    return admitted;
  }

  /** An unread event with binary data, or why it cannot be read. */
  read(envelope: Envelope): Envelope | string {
    const desc = this.#messages.get(envelope.type);
    if (desc) return convert(envelope, desc, this.#conversion ??= this.#prepare());
    return envelope.unread!.problem ??
      `${this.#name} has no handler for the type ${envelope.type}. Give one the option type: "${envelope.type}".`;
  }

  /** Puts an event that has been read at last in place of its row, under its own id and behind those of its own key. */
  async replace(claimed: Claimed, read: Envelope): Promise<void> {
    await inTransaction(this.#driver, async (query) => {
      await query(
        `select pg_advisory_xact_lock(hashtext('tenon.inbox'), hashtext($1)) from ${LIMIT_SILENCE}`,
        this.#name,
      );
      if (await finish(query, claimed) === null) return;
      await query("delete from tenon.inbox where seq = $1", claimed.seq);
      await query("select tenon.receive($1::text::jsonb, $2, 'read')", toJsonParameter([toStored(read)]), this.#name);
    });
  }

  /**
   * Why an event's tenant is refused, if it is.
   *
   * @throws if the application cannot tell now.
   */
  async refuseTenant(tenant: string): Promise<string | undefined> {
    const ask = async (): Promise<boolean> => Boolean(await this.#mediator.use(ForeignRules).isTenant(tenant));
    const known = await within(TENANT_ANSWER_MS, ask());
    if (known === undefined) throw new Error(`isTenant has not answered within ${TENANT_ANSWER_MS} ms.`);
    if (!known) return `There is no tenant "${tenant}". Add it to TENON_TENANTS, or have isTenant accept it.`;
  }

  /**
   * Its id is not the event's, so that the sender's corrected copy is not taken for a repeat. One of an unknown type
   * leaves its key, which it would hold up if it were replayed too early.
   */
  #asLetter(envelope: Envelope): Envelope {
    const { id, type, key, attributes, payload } = envelope;
    return {
      ...envelope,
      id: `${id}~${digest(attributes, payload).slice(0, 12)}`,
      key: this.#messages.has(type) ? key : type,
    };
  }

  async #typesOfOtherReleases(envelopes: readonly Envelope[]): Promise<Set<string>> {
    if (envelopes.every(({ type }) => this.#messages.has(type))) return new Set();
    const sql = "select type from tenon.subscriptions where consumer = $1";
    const rows = await queryAlone(this.#driver)<{ type: string }>(sql, this.#name);
    return new Set(rows.map(({ type }) => type).filter((type) => !this.#messages.has(type)));
  }

  #prepare(): Conversion {
    const files = [...this.#messages.values()].map(({ file }) => file).concat(this.#module.protoFiles ?? []);
    return this.#mediator.use(ForeignRules).conversion(this.#mediator.routes, files);
  }
}
