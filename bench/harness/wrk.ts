import { fileURLToPath } from "node:url";
import { askJson, type Driver, IN_FLIGHT } from "./driver.ts";
import type { Question } from "./workloads.ts";

const SCRIPT = fileURLToPath(new URL("./wrk.lua", import.meta.url));

type Request = Question["valid"];

/** JSON over HTTP/1.1, to one path. */
export function wrk(path: string): Driver {
  return driver((body) => ({ path, body }));
}

/** The same with a request that is all in its path. */
export function wrkGet(pathOf: (request: Request) => string): Driver {
  return driver((request) => ({ path: pathOf(request) }));
}

function driver(encode: (request: Request) => { path: string; body?: Request }): Driver {
  return {
    ask(server, request, token) {
      const { path, body } = encode(request);
      return askJson(server.http + path, body, token);
    },
    command({ server, question, answerBytes, seconds }, { tokens }) {
      const { path, body } = encode(question.valid);
      return Promise.resolve([
        ["wrk", "-t1", `-c${IN_FLIGHT}`, `-d${Math.ceil(seconds)}s`, "--timeout", "10s", "-s", SCRIPT],
        ["-H", `authorization: Bearer ${tokens.valid}`],
        body ? ["-H", "content-type: application/json"] : [],
        question.protocol === "connect" ? ["-H", "connect-protocol-version: 1"] : [],
        [server.http + path, "--", body ? JSON.stringify(body) : "", String(answerBytes)],
        seconds < 1 ? [String(seconds)] : [],
      ].flat());
    },
    tally: (output) => Promise.resolve(JSON.parse(output.trim().split("\n").at(-1)!)),
  };
}
