// Which of the servers that `--upstream` names gets each service.
import type { DescService } from "@bufbuild/protobuf";
import { parseUrls, URLS_EXPECTED } from "../../host/settings/remote-urls.ts";
import { suggestion } from "../arguments.ts";
import { CliError } from "../cli-error.ts";
import { warn } from "../terminal.ts";
import type { Contracts } from "./contracts.ts";

export interface UpstreamRoute {
  /** A service or a package, or empty for the default. */
  readonly name: string;
  /** The name of its module, which `TENON_UPSTREAM_<NAME>` has in upper case. */
  readonly module: string;
  readonly url: string;
}

const DEFAULT_MODULE = "upstream";

/** The routes of some flags, with the addresses that the environment puts in their place. Problems join `problems`. */
export function parseRoutes(
  flags: readonly string[],
  variables: Readonly<Record<string, string | undefined>>,
  problems: string[],
): UpstreamRoute[] {
  const overrideOf = (module: string): string | undefined =>
    variables[`TENON_UPSTREAM_${module.toUpperCase()}`]?.trim() || undefined;
  const routes: UpstreamRoute[] = [];
  const add = (name: string, url: string): void => {
    const module = moduleFor(name, routes);
    const override = overrideOf(module);
    const subject = ["--upstream", name].filter(Boolean).join(" ");
    if (!parseUrls(url)) problems.push(`${subject} ${URLS_EXPECTED}.`);
    else if (override && !parseUrls(override)) {
      problems.push(`TENON_UPSTREAM_${module.toUpperCase()} ${URLS_EXPECTED}.`);
    } else if (routes.some((route) => route.name === name)) {
      const fix = name ? "Keep one" : "Say which services each has, as in --upstream package.Service=URL";
      problems.push(
        `${subject} is given twice${name ? "" : " without a name"}. ${fix}, or join the URLs of replicas with a comma.`,
      );
    } else routes.push({ name, module, url: override ?? url });
  };
  for (const flag of flags) {
    // A URL's path may hold a "=" too.
    const [, name = "", url = flag] = /^([^=:/]*)=(.*)$/s.exec(flag) ?? [];
    add(name.trim().replace(/^\.|\.?\*$|\.$/g, ""), url);
  }
  if (flags.length === 0) add("", overrideOf(DEFAULT_MODULE) ?? "");
  return routes;
}

function moduleFor(name: string, others: readonly UpstreamRoute[]): string {
  if (!name) return DEFAULT_MODULE;
  const plain = name.toLowerCase().replace(/\W/g, "_").slice(-50).replace(/^[^a-z]+/, "");
  const wanted = /^(|upstream|tenon|public|none|information_schema|pg_.*)$/.test(plain) ? `upstream_${plain}` : plain;
  for (let count = 1;; count++) {
    const module = count === 1 ? wanted : `${wanted}_${count}`;
    if (!others.some((other) => other.module === module)) return module;
  }
}

function covers({ name }: UpstreamRoute, { typeName }: DescService): boolean {
  return name === "" || typeName === name || typeName.startsWith(`${name}.`);
}

/**
 * Leaves each route the services for which it is the longest match. `offered` has the contracts of each: the same for
 * all, or else what its own server has listed.
 */
export function assignServices(
  offered: ReadonlyMap<UpstreamRoute, Contracts>,
  { reflected }: { reflected: boolean },
): [UpstreamRoute, Contracts][] {
  const longestFirst = [...offered.keys()].sort((a, b) => b.name.length - a.name.length);
  const routeOf = (service: DescService): UpstreamRoute | undefined =>
    longestFirst.find((route) => covers(route, service));
  const problems: string[] = [];
  for (const [route, { services }] of offered) {
    if (services.some((service) => covers(route, service)) || !route.name) continue;
    const names = services.map(({ typeName }) => typeName);
    const known = [...names, ...services.map(({ file }) => file.proto.package)];
    const meant = names.find((name) => name.toLowerCase().endsWith(`.${route.name.toLowerCase()}`));
    const hint = meant ? ` Did you mean "${meant}"?` : suggestion(route.name, known);
    problems.push(
      `--upstream ${route.name} matches no service or package ${reflected ? "of its server" : "in the contracts"}.` +
        (hint || ` The services are ${names.join(", ")}.`),
    );
  }
  const all = new Map([...offered.values()].flatMap(({ services }) => services.map((one) => [one.typeName, one])));
  for (const [typeName, service] of all) {
    const route = routeOf(service);
    const fix = `Add --upstream ${typeName}=URL`;
    if (!route) {
      const problem = `${typeName} has no address. ${fix}, or a plain --upstream URL as the default.`;
      // A server may have more than is wanted of it, but contracts are given in order to be served.
      if (reflected) warn(`${problem} It is left out.`);
      else problems.push(problem);
    } else if (!offered.get(route)!.services.some((one) => one.typeName === typeName)) {
      const server = route.name ? `The server of --upstream ${route.name}` : "The default server";
      warn(`${server} does not list ${typeName}, so it is left out. ${fix} to serve it.`);
    }
  }
  if (problems.length > 0) throw new CliError(problems.join("\n"), 2);
  return [...offered].flatMap(([route, contracts]): [UpstreamRoute, Contracts][] => {
    const services = contracts.services.filter((service) => routeOf(service) === route);
    return services.length > 0 || offered.size === 1 ? [[route, { ...contracts, services }]] : [];
  });
}
