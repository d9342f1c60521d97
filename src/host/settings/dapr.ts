import { isDaprPath } from "../../gateway/dapr/subscriber.ts";
import { routeName } from "../../mediator/declare/http-route.ts";
import { type Module, routesOf } from "../../mediator/declare/module.ts";
import { consumersOf } from "../../messaging/declare/consumer.ts";
import type { HostSettings } from "./settings.ts";
import type { Topology } from "./topology.ts";

export function isDapr({ protocol }: URL): boolean {
  return protocol === "dapr:";
}

export function usesDapr({ DAPR_PUBSUB }: HostSettings, { remotes }: Topology): boolean {
  return DAPR_PUBSUB !== undefined || [...remotes.values()].flat().some(isDapr);
}

/** Where the sidecar's HTTP API is, unless the settings are wrong. */
export function sidecarUrl({ DAPR_HTTP_ENDPOINT, DAPR_HTTP_PORT = "3500" }: HostSettings): URL | undefined {
  if (!DAPR_HTTP_ENDPOINT && !/^[1-9]\d*$/.test(DAPR_HTTP_PORT)) return undefined;
  const url = URL.parse(DAPR_HTTP_ENDPOINT ?? `http://127.0.0.1:${DAPR_HTTP_PORT}`);
  return url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/` ? url : undefined;
}

/** Whether a sidecar may call this process. Dapr sets its port in every application's environment. */
export function hasSidecar(settings: HostSettings): boolean {
  return Boolean(
    settings.DAPR_HTTP_PORT ?? settings.DAPR_HTTP_ENDPOINT ?? settings.DAPR_PUBSUB ?? settings.APP_API_TOKEN,
  );
}

/** Modules that have something to subscribe to, which a job has not. */
export function withConsumers(modules: Iterable<Module>): Module[] {
  return [...modules].filter((module) => consumersOf(module).some(({ schedule }) => !schedule));
}

/** Dapr's own variables are checked only where Tenon uses them, since an application may read them for itself. */
export function checkDapr(modules: readonly Module[], topology: Topology, settings: HostSettings): string[] {
  const { DAPR_PUBSUB, DAPR_HTTP_ENDPOINT, APP_API_TOKEN, TENON_ENV } = settings;
  if (!usesDapr(settings, topology)) return [];
  const problems: string[] = [];
  if (!sidecarUrl(settings)) {
    problems.push(
      DAPR_HTTP_ENDPOINT
        ? "DAPR_HTTP_ENDPOINT must be a URL such as http://127.0.0.1:3500, with no path, password or query."
        : "DAPR_HTTP_PORT must be a whole number from 1 to 65535.",
    );
  }
  for (const name of ["DAPR_API_TOKEN", "APP_API_TOKEN"] as const) {
    if (/[^ -~]/.test(settings[name] ?? "")) problems.push(`${name} must be printable ASCII, since it is a header.`);
  }
  if (!DAPR_PUBSUB) return problems;
  if (TENON_ENV === "production" && !APP_API_TOKEN && withConsumers(topology.hosted).length > 0) {
    problems.push(
      "With DAPR_PUBSUB, events arrive on PORT, so APP_API_TOKEN must be set. Give this process and its sidecar the " +
        "output of `openssl rand -hex 32`. On Kubernetes, the annotation dapr.io/app-token-secret does both.",
    );
  }
  for (const module of modules) {
    for (const route of routesOf(module).filter(({ http }) => isDaprPath(http.path.replace(/\/$/, "")))) {
      problems.push(
        `The route ${routeName(route)} of module "${module.name}" collides with DAPR_PUBSUB. Give it another path.`,
      );
    }
  }
  return problems;
}
