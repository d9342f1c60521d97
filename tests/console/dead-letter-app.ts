// An application whose only consumer fails at its first event, which `Write` emits.
import { consumer, defineApp, ok, onEvent, serve } from "@tenon/core";
import { Alpha, alpha } from "../support/probe.ts";

const Noted = Alpha.write.input;
let seen = 0;
const note = onEvent(Noted, () => {
  if (++seen === 1) throw new Error("Not this time");
  console.log("consumed");
});
const write = { handle: (request, { emit }) => (emit(Noted, request), ok({})) };

export const app = defineApp({
  modules: [alpha({ tables: true, emits: [Noted], write, handlers: [consumer("notes", [note], { attempts: 1 })] })],
});

if (import.meta.main) await serve(app);
