import { migrationsOf } from "../../host/composition/framework-schema.ts";
import type { Module } from "../../mediator/declare/module.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { Logger } from "../../mediator/observe/log.ts";
import type { AdminQuery, Driver } from "../../storage/drivers/driver.ts";
import { migrate, surveyMigrations } from "../../storage/migrations/migrator.ts";

export interface ReplayFailure {
  readonly error: StartupError;
  /** Whether the cause is something that a server may have and PGlite lacks. */
  readonly needsServer: boolean;
}

const LACKING =
  /(extension|role|collation|tablespace|database|language|text search \w+) ".*" .*(does not exist|not available)|could not (create locale|open collator|access file|open \w+ file)|ICU/;

/** Applies modules' migrations to an empty database in memory, which opens at the first use. */
export class Replay implements AsyncDisposable {
  readonly #cleanup = new AsyncDisposableStack();
  #shared: Driver | undefined;

  /** Gives `read` the database as the module's migrations leave it, beside those of the modules that came before. */
  async after<T>(module: Module, read: (query: AdminQuery) => Promise<T>): Promise<{ value: T } | ReplayFailure> {
    const isFirst = !this.#shared;
    let driver = this.#shared ??= await this.#open();
    let error = await apply(driver, module);
    // A module may have a database of its own, where nothing of the others is in its way.
    if (error && !isFirst && /already exists/.test(error.message)) {
      error = await apply(driver = await this.#open(), module);
    }
    return error ? { error, needsServer: LACKING.test(error.message) } : { value: await driver.administer(read) };
  }

  async #open(): Promise<Driver> {
    const { openMemoryDatabase } = await import("../../storage/drivers/pglite/memory-database.ts");
    return this.#cleanup.adopt(await openMemoryDatabase(), (driver) => driver.close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#cleanup.disposeAsync();
  }
}

async function apply(driver: Driver, module: Module): Promise<StartupError | undefined> {
  try {
    const { pending } = await surveyMigrations(driver, await migrationsOf([module]));
    await migrate(driver, pending, { log: new Logger(() => {}, "error"), waitMs: 1000 });
  } catch (error) {
    if (error instanceof StartupError) return error;
    throw error;
  }
}
