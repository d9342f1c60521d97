import { parseVariables, type Variables } from "../../host/settings/environment.ts";
import { Certificates } from "../../host/tls/certificates.ts";
import type { TlsOptions } from "../../host/tls/options.ts";
import { type MetadataOptions, problemOfName, problemOfValue } from "../../host/upstreams/metadata/names.ts";
import { type Service, serviceSettings } from "../../host/upstreams/service-settings.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { UpstreamEntry } from "./format.ts";
import type { Path, Source } from "./source.ts";

/** An upstream's `url` and `tls`. `reached` is what they come to with the settings, if nothing is wrong. */
export function readAddress(
  name: string,
  entry: UpstreamEntry,
  { source, variables, fromFile }: { source: Source; variables: Variables; fromFile(path: string): string },
): { url: string | undefined; tls: TlsOptions; reached?: Service } {
  const at = ["upstreams", name];
  const url = entry.url && [entry.url].flat().join();
  const { ca, cert, key, serverName } = entry.tls ?? {};
  const tls = { ca: ca && fromFile(ca), cert: cert && fromFile(cert), key: key && fromFile(key), serverName };
  const settings = serviceSettings(name, { url, tls });
  const problems: string[] = [];
  const reached = settings.service(parseVariables(settings.entries, variables, problems));
  for (const problem of source.hasMistake([...at, "url"]) ? [] : problems) {
    const missing = `"${name}" has no url. Add one, such as url: grpc://127.0.0.1:50051, or set $1.`;
    source.add([...at, "url"], problem.replace(/^(\S+) is not set.*/, missing));
  }
  if (problems.length > 0 || source.hasMistake([...at, "tls"])) return { url, tls };
  try {
    if (reached.tls) new Certificates(reached.tls, reached.urls);
    return { url, tls, reached };
  } catch (error) {
    if (!(error instanceof StartupError)) throw error;
    for (const problem of error.problems) source.add([...at, "tls", /tls\.(\w+) of/.exec(problem)?.[1] ?? ""], problem);
    return { url, tls };
  }
}

/** The options about headers, less those names that are a mistake. */
export function readMetadata(entry: UpstreamEntry, at: Path, source: Source): MetadataOptions {
  const passes = (name: string, path: Path, problem: string | undefined): boolean => {
    if (problem) source.add([...at, ...path], `"${name}" in ${path[0]} ${problem}`);
    return !problem;
  };
  const names = (option: "forwardHeaders" | "returnHeaders"): string[] =>
    [entry[option] ?? []].flat().filter((name, index) => passes(name, [option, index], problemOfName(option, name)));
  const headers = Object.entries(entry.headers ?? {}).filter(([name, value]) =>
    passes(name, ["headers", name], problemOfName("headers", name) ?? problemOfValue(name, value))
  );
  return {
    forwardHeaders: names("forwardHeaders"),
    returnHeaders: names("returnHeaders"),
    headers: Object.fromEntries(headers),
  };
}
