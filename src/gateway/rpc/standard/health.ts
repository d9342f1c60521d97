import { Code, ConnectError, type ConnectRouter } from "@connectrpc/connect";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { sleep } from "../../../mediator/time/sleep.ts";
import { Health, HealthCheckResponse_ServingStatus as Status } from "./gen/grpc/health/v1/health_pb.ts";

const WATCH_INTERVAL_MS = 1000;

/** `grpc.health.v1`. The empty name stands for the whole server, and every service shares its readiness. */
export function routeHealth(
  router: ConnectRouter,
  routes: readonly MethodEndpoint[],
  { isReady, stopping }: { isReady(): Promise<boolean>; stopping: AbortSignal },
): void {
  const known = new Set(["", Health.typeName, ...routes.map(({ method }) => method.parent.typeName)]);
  const statusOf = async (service: string): Promise<Status> =>
    !known.has(service) ? Status.SERVICE_UNKNOWN : await isReady() ? Status.SERVING : Status.NOT_SERVING;

  router.service(Health, {
    async check({ service }) {
      if (!known.has(service)) throw new ConnectError("There is no such service", Code.NotFound);
      return { status: await statusOf(service) };
    },
    async *watch({ service }, { signal }) {
      for (let last: Status | undefined; !signal.aborted; await sleep(WATCH_INTERVAL_MS, signal, stopping)) {
        const status = await statusOf(service);
        if (status !== last) yield { status: last = status };
        if (stopping.aborted) return;
      }
      // Its deadline has passed, or its client has left.
      signal.throwIfAborted();
    },
  });
}
