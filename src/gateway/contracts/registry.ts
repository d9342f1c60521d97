import { createRegistry, type DescFile, type Registry } from "@bufbuild/protobuf";
import {
  file_google_protobuf_duration,
  file_google_protobuf_empty,
  file_google_protobuf_field_mask,
  file_google_protobuf_struct,
  file_google_protobuf_timestamp,
  file_google_protobuf_wrappers,
} from "@bufbuild/protobuf/wkt";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";

declare module "../../mediator/declare/module.ts" {
  interface Module {
    /** Files that the services do not import, but whose messages travel in an `Any` or extend the services' messages. */
    readonly protoFiles?: readonly DescFile[];
  }
}

const WELL_KNOWN = [
  file_google_protobuf_duration,
  file_google_protobuf_empty,
  file_google_protobuf_field_mask,
  file_google_protobuf_struct,
  file_google_protobuf_timestamp,
  file_google_protobuf_wrappers,
];

/** Some files and all that they import. */
export function withImports(roots: Iterable<DescFile>): DescFile[] {
  const files = new Set(roots);
  for (const file of files) for (const imported of file.dependencies) files.add(imported);
  return [...files];
}

export function filesOf(routes: readonly MethodEndpoint[]): DescFile[] {
  const modules = new Set(routes.map(({ module }) => module));
  const extra = [...modules].flatMap((module) => module.protoFiles ?? []);
  return withImports([...routes.map(({ method }) => method.parent.file), ...extra]);
}

/** The types that an `Any` can be read as, and the known extensions. */
export function registryOf(routes: readonly MethodEndpoint[]): Registry {
  return createRegistry(...WELL_KNOWN, ...filesOf(routes));
}
