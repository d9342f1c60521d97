/**
 * Tenon for runtimes with only web-standard APIs. An edge bundle gets this in place of `@tenon/core`.
 *
 * @module
 */
export * from "./authoring.ts";
export { edgeGateway } from "./host/edge-gateway.ts";

function notAtTheEdge(): never {
  throw new Error("An edge runtime cannot host modules. Export edgeGateway(application) from the worker.");
}

// So that a file which defines the application, and also starts it on Deno, can be bundled.
export { notAtTheEdge as serve, notAtTheEdge as start };
