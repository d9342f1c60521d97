import * as v from "valibot";
import type { Dial } from "../../gateway/rpc/call/remote-target.ts";
import { type Dependency, dependency } from "../../mediator/declare/dependency.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import type { NamedTls } from "../tls/options.ts";

export const URLS_EXPECTED =
  "must be URLs, separated by commas, that start with grpc://, grpcs://, http:// or https://, with no password or query";

export function parseUrls(text: string): URL[] | undefined {
  const urls = text.split(",").map((item) => item.trim()).filter(Boolean).map((item) => URL.parse(item));
  const usable = (url: URL | null): url is URL =>
    url !== null && /^(grpc|http)s?:$/.test(url.protocol) && url.host !== "" &&
    !(url.username || url.password || url.search || url.hash);
  return urls.length > 0 && urls.every(usable) ? urls : undefined;
}

/** A setting that says where a service is. */
export const Urls: v.GenericSchema<string, URL[]> = v.pipe(
  v.string(),
  v.rawTransform(({ dataset, addIssue, NEVER }) =>
    parseUrls(dataset.value) ?? (addIssue({ message: URLS_EXPECTED }), NEVER)
  ),
);

/** An app id has no dot, and a namespace may follow it. */
const DAPR_URL = /^dapr:\/\/[\w-]+(\.[\w-]+)?\/?$/i;

/** A setting that says where a module is, which may also be behind the Dapr sidecar. */
export const ModuleUrls: v.GenericSchema<string, URL[]> = v.pipe(
  v.string(),
  v.rawTransform(({ dataset, addIssue, NEVER }) => {
    const items = dataset.value.split(",").map((item) => item.trim()).filter(Boolean);
    const urls = items.flatMap((item) => DAPR_URL.test(item) ? new URL(item) : parseUrls(item) ?? []);
    if (urls.length > 0 && urls.length === items.length) return urls;
    const forDapr = "must be dapr://APP-ID or dapr://APP-ID.NAMESPACE, with no port or path";
    return (addIssue({ message: /dapr:/i.test(dataset.value) ? forDapr : URLS_EXPECTED }), NEVER);
  }),
);

/** How this host reaches other processes. */
export const Network: Dependency<{ dialWith(tls: NamedTls | undefined): Dial; log: Logger }> = dependency("Network", {
  create() {
    throw new Error("The host provides the network.");
  },
});
