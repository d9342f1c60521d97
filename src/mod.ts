/**
 * Tenon's public API: all that describes an application, and the two ways to run one on Deno.
 *
 * @module
 */
export * from "./authoring.ts";
export type { StartOptions } from "./host/composition/runtime.ts";
export { type RunningApp, start } from "./host/start.ts";
export { serve } from "./serve.ts";
