import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { Logger } from "../../mediator/observe/log.ts";
import type { Plan } from "../composition/plan.ts";
import type { ServiceSettings } from "../upstreams/service-settings.ts";
import { Certificates } from "./certificates.ts";
import { listenerTls, type NamedTls, peerTls } from "./options.ts";

export interface PreparedTls {
  readonly listeners: Certificates | undefined;
  /** Those that were read at the start. A first call may come in the middle of a renewal. */
  certificatesOf(tls: NamedTls): Certificates;
}

/** Reads and checks all TLS files of a process, before anything is opened. */
export function prepareTls(plan: Plan, log: Logger, problems: string[]): PreparedTls {
  const opened = new Map<string, Certificates>();
  const open = (tls: NamedTls | undefined, urls: readonly URL[]): Certificates | undefined => {
    try {
      const certificates = tls && new Certificates(tls, urls, log);
      if (certificates) opened.set(JSON.stringify(tls), certificates);
      return certificates;
    } catch (error) {
      if (!(error instanceof StartupError)) throw error;
      problems.push(...error.problems);
    }
  };
  open(peerTls(plan.settings), [...plan.topology.remotes.values()].flat());
  for (const { dependency, value } of plan.provisions) {
    const service = (dependency as Partial<ServiceSettings>).service?.(value);
    if (service) open(service.tls, service.urls);
  }
  const listeners = listenerTls(plan.settings);
  if (listeners && !listeners.cert && !listeners.key) {
    problems.push("TENON_TLS_CLIENT_CA needs listeners with TLS. Set TENON_TLS_CERT and TENON_TLS_KEY.");
  }
  return { listeners: open(listeners, []), certificatesOf: (tls) => opened.get(JSON.stringify(tls))! };
}
