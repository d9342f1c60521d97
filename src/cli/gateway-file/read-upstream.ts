import type { DescFile } from "@bufbuild/protobuf";
import { dirname, isAbsolute, join } from "node:path";
import type { Variables } from "../../host/settings/environment.ts";
import { fixedHeaders, type MetadataOptions } from "../../host/upstreams/metadata/names.ts";
import { methodName } from "../../mediator/declare/operation.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { CliError } from "../cli-error.ts";
import { compileProtos } from "../protos/compile-protos.ts";
import { type Contracts, toContracts } from "../protos/contracts.ts";
import type { GatewayUpstream } from "../protos/gateway-application.ts";
import { reflectProtos } from "../protos/reflect-protos.ts";
import { readAddress, readMetadata } from "./connection.ts";
import type { UpstreamEntry } from "./format.ts";
import { chooseMethods, type ChosenMethod } from "./method-options.ts";
import { findAll } from "./names.ts";
import { withLatestImports } from "./shared-types.ts";
import type { Source } from "./source.ts";

export interface Reading {
  readonly file: string;
  readonly source: Source;
  readonly variables: Variables;
}

export interface ReadUpstream extends Pick<GatewayUpstream, "name" | "url" | "tls" | "contracts"> {
  readonly entry: UpstreamEntry;
  readonly metadata: MetadataOptions;
  readonly methods: ReadonlyMap<string, ChosenMethod>;
}

/** An upstream with its contracts, or nothing if a mistake keeps those from being read. */
export async function readUpstream(
  name: string,
  entry: UpstreamEntry,
  { file, source, variables }: Reading,
): Promise<ReadUpstream | undefined> {
  const at = ["upstreams", name];
  const hadMistake = (...keys: string[]): boolean => keys.some((key) => source.hasMistake([...at, key]));
  const fromFile = (path: string): string => isAbsolute(path) ? path : join(dirname(file), path);
  const { url, tls, reached } = readAddress(name, entry, { source, variables, fromFile });
  const metadata = readMetadata(entry, at, source);
  if (Boolean(entry.proto) === Boolean(entry.reflect)) {
    if (!hadMistake("proto", "reflect")) source.add(at, `"${name}" needs either proto: FOLDER or reflect: true.`);
    return undefined;
  }
  if (hadMistake("services") || (entry.reflect && (!reached || hadMistake("tls", "headers")))) return undefined;

  let contracts: Contracts;
  try {
    contracts = entry.proto
      ? await compileProtos([entry.proto].flat().map(fromFile))
      : await reflectProtos(reached!.urls[0], reached!.tls, fixedHeaders(metadata));
  } catch (error) {
    if (!(error instanceof CliError || error instanceof StartupError)) throw error;
    for (const line of error.message.split("\n")) {
      source.add([...at, entry.proto ? "proto" : "reflect"], inFileTerms(line));
    }
    return undefined;
  }
  const services = entry.services === undefined
    ? contracts.services
    : [entry.services].flat().flatMap((each, index) => {
      const path = [...at, "services", index];
      return findAll(each, contracts.services, { source, path, what: `service of "${name}"` });
    });
  if (hadMistake("services")) return undefined;
  const methods = chooseMethods([...new Set(services)].flatMap(({ methods }) => methods), { name, entry, source });
  if (methods.size === 0) {
    source.add([...at, "methods"], `"${name}" has no method left. Keep one, or remove "${name}".`);
  }
  return { name, entry, url, tls, metadata, contracts, methods };
}

/** Contracts without the methods that are left out, so that no protocol serves them, nor reflection shows them. */
export function narrowed({ contracts, methods }: ReadUpstream, everyFile: readonly DescFile[]): Contracts {
  const protos = withLatestImports(contracts.files, everyFile).map(({ proto, services }) => ({
    ...proto,
    service: services.map((service) => ({
      ...service.proto,
      method: service.methods.filter((method) => methods.has(methodName(method))).map((method) => method.proto),
    })).filter(({ method }) => method.length > 0),
  }));
  return { ...toContracts(protos), comments: contracts.comments };
}

/** The readers of contracts give their advice in flags. */
function inFileTerms(advice: string): string {
  return advice.replace("another --proto", "another item of proto").replaceAll("--upstream", "the url").replace(
    /--(proto|reflect)\b/g,
    "$1",
  );
}
