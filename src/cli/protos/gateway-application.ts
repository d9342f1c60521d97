import type { DescService } from "@bufbuild/protobuf";
import type { Application } from "../../host/application.ts";
import { type Neighbourhood, upstreamAmong, type UpstreamOptions } from "../../host/upstreams/upstream.ts";
import type { Contracts } from "./contracts.ts";

/** What `upstream` takes, with contracts that were read at run time. It serves all of their `services`. */
export interface GatewayUpstream extends UpstreamOptions<DescService>, Pick<Neighbourhood, "optionsOf"> {
  readonly contracts: Contracts;
}

/** An application with a module for each upstream, and all their services in one GraphQL schema. */
export function gatewayFor(upstreams: readonly GatewayUpstream[]): Application {
  const services = upstreams.flatMap(({ contracts }) => contracts.services);
  const modules = upstreams.map(({ contracts, optionsOf, ...options }) =>
    upstreamAmong(
      contracts.services,
      { version: 1, protoFiles: contracts.files, ...options, defaults: { graphql: true, ...options.defaults } },
      { services, optionsOf },
    )
  );
  return { modules, comments: Object.assign({}, ...upstreams.map(({ contracts }) => contracts.comments)) };
}
