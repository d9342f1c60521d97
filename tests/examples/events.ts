import { consumer, type Envelope, job, onEvent, type TransportFactory, upgradeEvent } from "@tenon/core";
import { lt } from "drizzle-orm";
import { integer, pgSchema, text } from "drizzle-orm/pg-core";
import { ItemSchema as OldNoteSchema, RequestSchema as NoteSchema } from "../gen/probe/v1/probe_pb.ts";

const notes = pgSchema("beta").table("rows", { text: text("text").primaryKey(), number: integer("number").notNull() });

const file = onEvent(NoteSchema, async ({ text, number }, { db }) => {
  await db.insert(notes).values({ text, number });
});

export const archive = consumer("archive", [
  file,
  upgradeEvent(OldNoteSchema, { to: file, map: ({ name, quantity }) => ({ text: name, number: quantity }) }),
], { attempts: 10, backoff: "5s" });

export const sweep = job("sweep", {
  cron: "0 3 * * *",
  timezone: "Europe/Berlin",
  async handle({ db }) {
    await db.delete(notes).where(lt(notes.number, 1));
  },
});

/** Delivers through the database, and copies every event to another system first. */
export function copyingTo(send: (envelopes: readonly Envelope[]) => Promise<void>): TransportFactory {
  return () => ({
    async publish(envelopes, storeHere) {
      await send(envelopes);
      await storeHere(envelopes);
    },
    isUp: () => true,
    close: () => Promise.resolve(),
  });
}
