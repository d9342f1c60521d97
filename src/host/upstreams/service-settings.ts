import * as v from "valibot";
import { refuseUnknown } from "../../mediator/declare/options.ts";
import { type Settings, settings } from "../settings/environment.ts";
import { Urls } from "../settings/remote-urls.ts";
import { type NamedTls, namedTls, TLS_SUFFIXES, type TlsOptions } from "../tls/options.ts";

export interface Service {
  readonly urls: readonly URL[];
  readonly tls: NamedTls | undefined;
}

export type ServiceSettings = Settings & { service(values: unknown): Service };

/** The settings that override an upstream's `url` and `tls`. Their `service` reads the outcome from their values. */
export function serviceSettings(
  name: string,
  { url, tls = {} }: { url?: string; tls?: TlsOptions },
): ServiceSettings {
  const subject = `The upstream "${name}"`;
  if (
    typeof tls !== "object" || Object.values(tls ?? [0]).some((value) => !/^(string|undefined)$/.test(typeof value))
  ) {
    throw new TypeError(`${subject} has a tls that is not { ca, cert, key, serverName }, with paths of PEM files.`);
  }
  refuseUnknown(`${subject}, in tls,`, tls, { ca: true, cert: true, key: true, serverName: true });
  const variable = `TENON_UPSTREAM_${name.toUpperCase()}`;
  const settingOf = (option: keyof TlsOptions): string => `${variable}_${TLS_SUFFIXES[option]}`;
  const options = Object.keys(TLS_SUFFIXES) as (keyof TlsOptions)[];
  return {
    ...settings({
      [variable]: url === undefined ? Urls : v.optional(Urls, url),
      ...Object.fromEntries(options.map((option) => [settingOf(option), v.optional(v.string())])),
    }),
    service(parsed) {
      const values = parsed as Record<string, unknown>;
      const given = options.map((option) => [option, values[settingOf(option)] ?? (tls[option] || undefined)]);
      const nameOf = (option: keyof TlsOptions): string =>
        values[settingOf(option)] ? settingOf(option) : `tls.${option} of "${name}" (${settingOf(option)})`;
      return { urls: values[variable] as URL[], tls: namedTls(Object.fromEntries(given), nameOf) };
    },
  };
}
