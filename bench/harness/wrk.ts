import { fileURLToPath } from "node:url";
import { type Driver, IN_FLIGHT, postJson } from "./driver.ts";

const SCRIPT = fileURLToPath(new URL("./wrk.lua", import.meta.url));

/** JSON over HTTP/1.1, to one path. */
export function wrk(path: string): Driver {
  return {
    ask: (server, request, token) => postJson(server.http + path, request, token),
    command: ({ server, question, answerBytes, seconds }, { tokens }) =>
      Promise.resolve([
        ["wrk", "-t1", `-c${IN_FLIGHT}`, `-d${Math.ceil(seconds)}s`, "--timeout", "10s", "-s", SCRIPT],
        ["-H", `authorization: Bearer ${tokens.valid}`, "-H", "content-type: application/json"],
        question.protocol === "connect" ? ["-H", "connect-protocol-version: 1"] : [],
        [server.http + path, "--", JSON.stringify(question.valid), String(answerBytes)],
        seconds < 1 ? [String(seconds)] : [],
      ].flat()),
    tally: (output) => Promise.resolve(JSON.parse(output.trim().split("\n").at(-1)!)),
  };
}
