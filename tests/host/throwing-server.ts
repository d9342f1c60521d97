// A process whose query throws in the kind of callback that its request names.
import { ok, serve } from "@tenon/core";
import { EventEmitter } from "node:events";
import process from "node:process";
import { alpha } from "../support/probe.ts";

const CALLBACKS = {
  timer: (run) => setTimeout(run),
  microtask: (run) => queueMicrotask(run),
  tick: (run) => process.nextTick(run),
  promise: (run) => void Promise.resolve().then(run),
  target(run) {
    const target = new EventTarget();
    target.addEventListener("event", run);
    target.dispatchEvent(new Event("event"));
  },
  emitter(run) {
    const emitter = new EventEmitter().on("event", run);
    setImmediate(() => emitter.emit("event"));
  },
  signal: (run, signal) => new Promise(() => signal.addEventListener("abort", run)),
  derived: (run, signal) => new Promise(() => AbortSignal.any([signal]).addEventListener("abort", run)),
};

async function handle({ text }, { signal }) {
  await CALLBACKS[text]?.(() => {
    throw new Error(`thrown in ${text}`);
  }, signal);
  return ok({ text });
}

await serve({ modules: [alpha({ read: { handle } })] });
