// Stands in for Dapr's sidecars, after the documentation and the source of Dapr 1.18. It has never been compared with a
// running one. Its broker is a log of one partition, which a new app id reads from the start.
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

const MAX_BODY = 4 << 20;
const NOT_PASSED = /^(connection|keep-alive|transfer-encoding|upgrade|te|trailer|host|content-length)$|-bin$/;
const CLOUD_EVENT = "application/cloudevents+json";
const TRACE = `00-${"d".repeat(32)}-${"d".repeat(16)}-00`;

function failure(response, status, errorCode, message) {
  response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify({ errorCode, message }));
}

/** The body, or nothing if it is too large. */
async function bodyOf(request) {
  const body = Buffer.concat(await Array.fromAsync(request));
  return body.length > MAX_BODY ? undefined : body;
}

/** `topics` holds what was published, `outcomes` how each delivery went, and `dropped` what will never come again. */
export function daprStandIn() {
  const sidecars = new Set();
  const groups = new Map();
  const dapr = { topics: {}, outcomes: [], dropped: [], sidecars };
  let turn = 0;

  /** Instances of an app id share its events. One is delivered until it succeeds or is dropped. */
  async function consume(appId, topic) {
    const name = `${appId} ${topic}`;
    const group = groups.get(name) ?? groups.set(name, { offset: 0 }).get(name);
    if (group.busy) return;
    group.busy = true;
    for (let message; (message = dapr.topics[topic]?.[group.offset]);) {
      const members = [...sidecars].filter((each) => each.appId === appId && each.routeOf(topic));
      if (members.length === 0) break;
      const sidecar = members[turn++ % members.length];
      const outcome = await sidecar.deliver(sidecar.routeOf(topic), message);
      dapr.outcomes.push(outcome);
      if (outcome === "DROP") dapr.dropped.push(message);
      outcome === "RETRY" ? await sleep(20) : group.offset++;
    }
    group.busy = false;
  }
  const wake = () => sidecars.forEach((each) => each.subscriptions.forEach(({ topic }) => consume(each.appId, topic)));

  /**
   * Starts a sidecar, which waits for an application at `app`. A test may change its options while it runs. `declared`
   * are subscriptions that the application does not name.
   */
  dapr.sidecar = async (options) => {
    const agent = new http.Agent({ keepAlive: true });
    const ended = new AbortController();
    const sidecar = {
      namespace: "default",
      version: "1.18.3",
      components: { pubsub: "pubsub.kafka" },
      subscriptions: [],
      requests: [],
      declared: [],
      ...options,
      routeOf: (topic) => sidecar.subscriptions.find((each) => each.topic === topic)?.route,
      toApp: (method, path, headers, signal) =>
        http.request(sidecar.app + path, {
          method,
          agent,
          signal,
          headers: { ...headers, ...sidecar.appToken && { "dapr-api-token": sidecar.appToken } },
        }),
      async deliver(route, { data, metadata }) {
        const headers = { ...metadata, "content-type": CLOUD_EVENT, pubsubname: "pubsub" };
        const answer = await ask("POST", route, headers, data);
        if (answer?.status === 404) return "DROP";
        if (!answer || answer.status > 299) return "RETRY";
        const status = answer.json?.status || "SUCCESS";
        return status === "SUCCESS" || status === "DROP" ? status : "RETRY";
      },
    };

    async function ask(method, path, headers, body) {
      try {
        const request = sidecar.toApp(method, path, headers, ended.signal).on("error", () => {});
        const [response] = await once(request.end(body), "response");
        const text = Buffer.concat(await Array.fromAsync(response)).toString();
        return { status: response.statusCode, json: /^[[{]/.test(text) ? JSON.parse(text) : undefined };
      } catch {
        return undefined;
      }
    }

    /** The first answer stands, whatever it is. */
    async function subscribe() {
      let answer;
      while (!ended.signal.aborted && !answer) {
        answer = sidecar.app && await ask("GET", "/dapr/subscribe", { "dapr-app-id": sidecar.appId });
        if (!answer) await sleep(20);
      }
      sidecar.subscriptions = [...answer?.status === 200 ? answer.json : [], ...sidecar.declared];
      sidecar.asked = true;
      wake();
    }

    async function publish(request, response, url) {
      const [pubsub, topic] = url.pathname.split("/").slice(3).map(decodeURIComponent);
      const body = await bodyOf(request);
      const refuse = (cause) =>
        failure(response, 500, "ERR_PUBSUB_PUBLISH_MESSAGE", `error when publishing to topic ${topic}: ${cause}`);
      if (!sidecar.components[pubsub]) return failure(response, 404, "ERR_PUBSUB_NOT_FOUND", "pubsub is not found");
      if (!body) return refuse("stream too large");
      const metadata = Object.fromEntries([...url.searchParams].map(([name, value]) => [name.slice(9), value]));
      const type = request.headers["content-type"];
      const event = type === CLOUD_EVENT ? JSON.parse(body) : {
        id: metadata["cloudevent.id"] ?? crypto.randomUUID(),
        type: metadata["cloudevent.type"] ?? "com.dapr.event.sent",
        source: sidecar.appId,
        specversion: "1.0",
        datacontenttype: type,
        data: JSON.parse(body),
      };
      if (!("traceid" in event)) event.traceid = event.traceparent = TRACE;
      const data = JSON.stringify({ time: new Date(), tracestate: "", ...event, topic, pubsubname: pubsub })
        .replace(/[<>&]/g, (char) => `\\u00${char.charCodeAt(0).toString(16)}`);
      if (sidecar.forbids) return failure(response, 403, "ERR_PUBSUB_FORBIDDEN", `topic ${topic} is not allowed`);
      if (Buffer.byteLength(data) > sidecar.brokerBytes) return refuse("kafka server: Message was too large");
      if (sidecar.failsFor?.(event)) return refuse("kafka: client has run out of available brokers");
      (dapr.topics[topic] ??= []).push({ event, data, metadata });
      response.writeHead(204).end();
      wake();
    }

    async function invoke(request, response, { pathname, search }) {
      const { "dapr-app-id": target, ...given } = request.headers;
      const refuse = (cause, status = 500) =>
        failure(response, status, "ERR_DIRECT_INVOKE", `failed to invoke, id: ${target}, err: ${cause}`);
      const [appId, namespace = sidecar.namespace] = target.split(".");
      const callee = [...sidecars].find((each) => each.appId === appId && each.namespace === namespace);
      const body = await bodyOf(request);
      if (!callee) return refuse(`couldn't find service: ${appId}`);
      if (callee.denies) {
        return refuse("rpc error: code = PermissionDenied desc = access control policy has denied", 403);
      }
      if (!body) return refuse("stream too large");
      const headers = Object.fromEntries(Object.entries(given).filter(([name]) => !NOT_PASSED.test(name)));
      for (
        const [name, value] of [["x-forwarded-for", "10.0.0.7"], ["x-forwarded-host", "pod"], ["forwarded", "by=pod"]]
      ) {
        headers[name] = [given[name] ?? [], value].flat();
      }
      Object.assign(headers, { "dapr-caller-app-id": sidecar.appId, "dapr-callee-app-id": appId });
      const left = new AbortController();
      response.on("close", () => response.writableEnded || left.abort());
      // It sends again what has a length, when the other sidecar is lost.
      for (let attempts = given["content-length"] ? 4 : 1;;) {
        const sent = callee.toApp(request.method, pathname + search, headers, left.signal).on("error", () => {});
        sent.write(body);
        const [answer, error] = await once(sent.end(), "response").catch((error) => [undefined, error]);
        if (error) {
          const cause = error.code === "ECONNREFUSED" ? "dial tcp: connect: connection refused" : "EOF";
          return refuse(`rpc error: code = Internal desc = error invoking app channel: ${cause}`);
        }
        if (callee.losesAnswers > 0) {
          callee.losesAnswers--;
          answer.resume();
          if (--attempts > 0) continue;
          return refuse("rpc error: code = Unavailable desc = error reading from server: EOF");
        }
        const passed = Object.entries(answer.headers).filter(([name]) => !NOT_PASSED.test(name));
        response.writeHead(answer.statusCode, Object.fromEntries(passed));
        // An answer that is cut off ends as a whole one does.
        try {
          for await (const chunk of answer) response.write(chunk.subarray(0, callee.cutsAt));
        } catch { /* As above. */ }
        return response.end();
      }
    }

    function serve(request, response) {
      const url = new URL(request.url, "http://sidecar");
      sidecar.requests.push(url.pathname);
      // Go allows 4096 bytes beyond the limit of 4096.
      if (request.rawHeaders.join(": ").length > 8192) {
        return response.writeHead(431).end("431 Request Header Fields Too Large");
      }
      if (sidecar.token) {
        if (request.headers["dapr-api-token"] !== sidecar.token) {
          return response.writeHead(401).end("invalid api token");
        }
        delete request.headers["dapr-api-token"];
      }
      if (url.pathname.startsWith("/v1.0/publish/")) return publish(request, response, url);
      if (request.headers["dapr-app-id"]) return invoke(request, response, url);
      if (url.pathname !== "/v1.0/metadata" || sidecar.hidesMetadata) {
        return failure(response, 404, "ERR_DIRECT_INVOKE", "failed getting app id");
      }
      response.end(JSON.stringify({
        id: sidecar.appId,
        runtimeVersion: sidecar.version,
        components: Object.entries(sidecar.components).map(([name, type]) => ({ name, type })),
        subscriptions: sidecar.subscriptions.length > 0 ? sidecar.subscriptions : undefined,
      }));
    }

    const server = http.createServer(async (request, response) => {
      try {
        await serve(request, response);
      } catch {
        response.destroy();
      }
    });
    await once(server.listen(options.port ?? 0, "127.0.0.1"), "listening");
    const { port } = server.address();
    sidecars.add(sidecar);
    const subscribed = subscribe();
    return Object.assign(sidecar, {
      url: `http://127.0.0.1:${port}`,
      /** What Dapr puts into an application's environment. */
      env: { DAPR_HTTP_PORT: String(port), DAPR_API_TOKEN: sidecar.token, APP_API_TOKEN: sidecar.appToken },
      async [Symbol.asyncDispose]() {
        if (!sidecars.delete(sidecar)) return;
        ended.abort();
        server.close().closeAllConnections();
        agent.destroy();
        await subscribed;
      },
    });
  };
  dapr[Symbol.asyncDispose] = () => Promise.all([...sidecars].map((each) => each[Symbol.asyncDispose]()));
  return dapr;
}

export const TOKENS = { token: "for-the-sidecar", appToken: "for-the-app" };
