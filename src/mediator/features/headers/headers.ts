import type { Invocation } from "../../dispatch/invocation.ts";
import type { Feature } from "../feature.ts";
import { type Cookies, writeCookie } from "./cookies.ts";
import { noteCookie, noteSharing, requestCookie, requestHeaders } from "./noting.ts";
import { Reply, type ResponseHeaders } from "./reply.ts";
import type { Wire } from "./wire.ts";

declare module "../../declare/context.ts" {
  interface Context {
    /** The request's headers, or its gRPC metadata. A call from code has only those that were given to `call`. */
    readonly headers: Omit<Headers, "set" | "append" | "delete">;
    readonly responseHeaders: ResponseHeaders;
    /** Sent after the response, or as headers where a protocol has no trailers. */
    readonly responseTrailers: ResponseHeaders;
    readonly cookies: Cookies;
  }
}

declare module "../../dispatch/caller.ts" {
  interface Origin {
    readonly wire?: Wire;
  }
}

declare module "../../dispatch/invocation.ts" {
  interface Frame {
    /** Takes what later steps set, for a step that stores it with their answer. */
    readonly reply?: Reply;
  }
  interface Dispatch {
    reply?: Reply;
  }
}

declare module "../feature.ts" {
  interface Services {
    readonly secureCookies?: boolean;
  }
}

/** It only adds to the context, and makes nothing for a call that does not ask. */
export const headers: Feature = {
  name: "headers",
  context: {
    headers: requestHeaders,
    responseHeaders: (invocation) => replyOf(invocation).headers,
    responseTrailers: (invocation) => replyOf(invocation).trailers,
    cookies: (invocation, { secureCookies = true }): Cookies => ({
      get: (name) => requestCookie(invocation, name),
      set(name, value, options) {
        if (typeof value !== "string") throw new TypeError(`The cookie "${name}" needs text as its value.`);
        writeCookie(replyOf(invocation), { name, value, options }, secureCookies);
        noteCookie(invocation);
      },
      delete: (name, options) => writeCookie(replyOf(invocation), { name, options }, secureCookies),
    }),
  },
  create: () => (_endpoint, next) => next,
};

export function replyOf({ dispatch, frame }: Invocation): Reply {
  if (frame.reply) return frame.reply;
  if (!dispatch.reply) {
    dispatch.reply = new Reply(dispatch);
    dispatch.origin.wire?.keep?.(dispatch.reply, dispatch.endpoint.info.kind === "stream");
  }
  return dispatch.reply;
}

/** What a call has set so far, if it has so much as looked. */
export function replySoFar({ dispatch, frame }: Invocation): Reply | undefined {
  return frame.reply ?? dispatch.reply;
}

/** Runs the steps that make an answer which may be kept. What they set also goes to `reply`, apart from the rest. */
export async function apart<T>(
  invocation: Invocation,
  run: (inner: Invocation, reply: Reply) => Promise<T>,
): Promise<T> {
  const reply = new Reply({});
  noteSharing(invocation);
  try {
    return await run(invocation.derive({ reply, noting: true }), reply);
  } finally {
    const sent = reply.peek();
    if (sent) replyOf(invocation).add(sent);
  }
}
