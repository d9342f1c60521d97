import { fromJsonString } from "@bufbuild/protobuf";
import { TimeCallsResponseSchema } from "../gen/bench/stopwatch/v1/stopwatch_pb.ts";
import { askJson, type Driver } from "./driver.ts";
import { percentile } from "./statistics.ts";

const TIME_CALLS = "/bench.stopwatch.v1.StopwatchService/TimeCalls";

/** Calls between modules. One request starts them, and the calling module times them. */
export const stopwatch: Driver = {
  ask: (server, request, token) => askJson(server.http + TIME_CALLS, request, token),
  command: ({ server, question, seconds }, { tokens }) =>
    Promise.resolve([
      ["curl", "--silent", "--show-error", "--fail", "--noproxy", "*", server.http + TIME_CALLS],
      ["-H", `authorization: Bearer ${tokens.valid}`, "-H", "content-type: application/json"],
      ["-d", JSON.stringify({ ...question.valid, seconds: Math.ceil(seconds) })],
    ].flat()),
  tally(output) {
    const { calls, errors, seconds, latenciesMs } = fromJsonString(TimeCallsResponseSchema, output);
    const [p50Ms, p99Ms] = [0.5, 0.99].map((fraction) => percentile(latenciesMs, fraction));
    return Promise.resolve({ answers: calls - errors, errors, seconds, p50Ms, p99Ms });
  },
};
